/** The acceptor on Effect's server for whichever runtime runs the tests. */
import { Context, Effect, Layer } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { SseAcceptor } from "foldstream/sse"
import { Server } from "foldstream/transport"
import { createServer } from "node:http"

export const runtime = "Bun" in globalThis ? "Bun" : "Node"

// Longer than any test may run, so that a connection which holds up the shutdown fails its test.
const options = { port: 0, gracefulShutdownTimeout: "10 minutes" } as const

const httpServer = Layer.unwrap(
  Effect.promise(async (): Promise<Layer.Layer<HttpServer.HttpServer, unknown>> =>
    runtime === "Bun"
      ? (await import("@effect/platform-bun/BunHttpServer")).layerServer({ ...options, hostname: "127.0.0.1" })
      : (await import("@effect/platform-node/NodeHttpServer")).layerServer(createServer, {
          ...options,
          host: "127.0.0.1"
        })
  )
)

export const serve = Effect.fnUntraced(function* <A, E>(app: Layer.Layer<A, E, HttpRouter.HttpRouter>) {
  const served = HttpRouter.serve(app, { disableLogger: true, disableListenLog: true })
  const services = yield* Layer.build(Layer.fresh(Layer.provideMerge(served, httpServer)))
  const { origin } = new URL(HttpServer.formatAddress(Context.get(services, HttpServer.HttpServer).address))
  return { services, origin }
})

class Started extends Context.Service<Started, Server.Transport>()("Started") {}

/** Starts the acceptor inside the router's layer, as an application does, so that the HTTP server stops first. */
export const start = Effect.fnUntraced(function* (more: Omit<SseAcceptor.RouteOptions, "path"> = {}) {
  const started = Layer.effect(
    Started,
    Server.Acceptor.use((acceptor) => acceptor.start())
  )
  const { services, origin } = yield* serve(Layer.provide(started, SseAcceptor.layerRoute({ path: "/sse", ...more })))
  return { server: Context.get(services, Started), url: `${origin}/sse` }
})

/** A client that speaks the wire format by hand. */
export const openRaw = Effect.fnUntraced(function* (url: string) {
  const signal = yield* Effect.abortSignal
  const response = yield* Effect.promise(() => fetch(url, { headers: { accept: "text/event-stream" }, signal }))
  const first = yield* Effect.promise(() => response.body!.getReader().read())
  const id = /^event: open\ndata: (\w+)\n\n/.exec(new TextDecoder().decode(first.value))![1]!
  const post = async (sequence: number, body: string | Uint8Array<ArrayBuffer>, as = id) => {
    const headers = { "foldstream-connection": as, "foldstream-sequence": String(sequence) }
    const answer = await fetch(url, { method: "POST", headers, body })
    await answer.text()
    return answer.status
  }
  return { id, post, response }
})
