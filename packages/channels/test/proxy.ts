import { Effect } from "effect"
import { startProxy } from "../../../test/proxy.ts"

/** A loopback server's address through a proxy, and the contract's `sever` for it. */
export const behindProxy = Effect.fnUntraced(function* (upstream: string) {
  const url = new URL(upstream)
  const proxy = yield* Effect.acquireRelease(
    Effect.promise(() => startProxy([Number(url.port)])),
    (proxy) => Effect.promise(proxy.close)
  )
  url.host = `127.0.0.1:${proxy.port}`
  const sever = Effect.sync(() => {
    proxy.admit("refuse")
    proxy.cut()
    return Effect.sync(() => proxy.admit("forward"))
  })
  return { proxy, url: url.href, sever }
})
