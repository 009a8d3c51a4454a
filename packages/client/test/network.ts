/** The bank behind a proxy, and ways to wait for what happens there. */
import { Effect, Queue, Stream } from "effect"
import { ApiClient } from "foldstream/client"
import { WebSocketConnector } from "foldstream/websocket"
import { startProxy } from "../../../test/proxy.ts"
import { Bank } from "../../server/test/bank.ts"

export const behindProxy = Effect.fnUntraced(function* (...nodes: ReadonlyArray<{ readonly port: number }>) {
  const proxy = yield* Effect.acquireRelease(
    Effect.promise(() => startProxy(nodes.map(({ port }) => port))),
    (proxy) => Effect.promise(proxy.close)
  )
  const url = `ws://127.0.0.1:${proxy.port}/ws`
  const connect = (name: string, options?: ApiClient.Options) =>
    ApiClient.make(Bank, url, {
      credentials: () => Effect.succeed(`${name}-token`),
      maxReconnectDelay: 20,
      ...options
    }).pipe(Effect.provide(WebSocketConnector.layer()))
  return { proxy, url, connect }
})

/** The test's own timeout is the deadline. */
export const until = Effect.fnUntraced(function* <E = never>(check: Effect.Effect<boolean, E> | (() => boolean)) {
  while (!(yield* typeof check === "function" ? Effect.sync(check) : check)) yield* Effect.sleep(5)
})

/** Runs the stream from now on, and gives the effect that takes its next element. */
export const follow = <A, E>(stream: Stream.Stream<A, E>) =>
  Effect.map(Stream.toQueue(stream, { capacity: 1000 }), Queue.take)

export const reaches = (client: ApiClient.ApiClient<typeof Bank>, state: string) =>
  Stream.runHead(Stream.filter(client.connectionState, (now) => now === state))
