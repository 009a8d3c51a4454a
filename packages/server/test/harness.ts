import { NodeHttpServer } from "@effect/platform-node"
import { Context, Effect, Layer, Queue, type Scope, Stream } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { Broadcaster, EventStore } from "foldstream"
import { MemoryBroadcaster } from "foldstream/channels"
import { ApiClient } from "foldstream/client"
import { MemoryStore } from "foldstream/memory"
import { ApiMetrics, ApiRoutes, ApiServer } from "foldstream/server"
import { SseAcceptor, SseConnector } from "foldstream/sse"
import { type Client, type ConnectionError, makeTransportMessage } from "foldstream/transport"
import { WebSocketAcceptor, WebSocketConnector } from "foldstream/websocket"
import { createServer } from "node:http"
import { LiveBank, options } from "./bank.ts"

type Overrides = Partial<typeof options> &
  Pick<ApiServer.Options<never, never, never, never>, "limits" | "allowedOrigins" | "runProjections">

/** A connection that speaks the protocol by hand. */
const byHand = Effect.fnUntraced(function* (connect: Effect.Effect<Client.Transport, ConnectionError, Scope.Scope>) {
  const transport = yield* connect
  const received = yield* Stream.toQueue(yield* transport.subscribe(), { capacity: 10_000 })
  const send = (id: string, type: string, payload: unknown) =>
    transport.publish(makeTransportMessage(id, type, typeof payload === "string" ? payload : JSON.stringify(payload)))
  const next = Effect.map(Queue.take(received), ({ id, type, payload }) => ({
    id,
    type,
    payload: JSON.parse(payload)
  }))
  const ask = (id: string, type: string, payload: unknown) => Effect.andThen(send(id, type, payload), next)
  return {
    transport,
    send,
    next,
    ask,
    hello: (name: string) => ask("0", "hello", { version: 1, credentials: `${name}-token` })
  }
})

/** The bank on a real HTTP server, with the WebSocket transport at /ws and the SSE one at /sse. */
export const startBank = Effect.fnUntraced(function* (
  overrides: Overrides = {},
  on: { store?: EventStore["Service"]; port?: number; logRequests?: boolean; frameBytes?: number } = {}
) {
  const { frameBytes } = on
  const api = ApiServer.layerTransport().pipe(
    Layer.provide(SseAcceptor.layerRoute({ path: "/sse", limits: { frameBytes } })),
    Layer.provideMerge(
      Layer.provide(
        ApiServer.layer(LiveBank, { ...options, ...overrides }),
        WebSocketAcceptor.layerRoute({ path: "/ws", limits: { frameBytes } })
      )
    )
  )
  const context = yield* HttpRouter.serve(Layer.provideMerge(Layer.merge(ApiRoutes.layer(), ApiMetrics.layer()), api), {
    disableLogger: !on.logRequests,
    disableListenLog: true
  }).pipe(
    Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: on.port ?? 0 })),
    Layer.provideMerge(on.store ? Layer.succeed(EventStore, on.store) : MemoryStore.layer()),
    Layer.provideMerge(MemoryBroadcaster.layer()),
    Layer.fresh,
    Layer.build
  )
  const { port } = Context.get(context, HttpServer.HttpServer).address as { port: number }
  const url = `ws://127.0.0.1:${port}/ws`
  const store = Context.get(context, EventStore)

  return {
    port,
    url,
    store,
    server: Context.get(context, ApiServer.ApiServer),
    withStore: Effect.provideService(EventStore, store),
    withBroadcaster: Effect.provideService(Broadcaster, Context.get(context, Broadcaster)),
    client: (name: string, more?: ApiClient.Options) =>
      ApiClient.make(LiveBank, url, { credentials: () => Effect.succeed(`${name}-token`), ...more }).pipe(
        Effect.provide(WebSocketConnector.layer())
      ),
    http: (
      name: string | undefined,
      path: string,
      init: Omit<RequestInit, "headers"> & { headers?: Record<string, string> } = {}
    ) =>
      Effect.promise(async () => {
        const headers = { ...(name && { authorization: `Bearer ${name}-token` }), ...init.headers }
        const response = await fetch(`http://127.0.0.1:${port}${path}`, {
          method: init.body === undefined ? "GET" : "POST",
          ...init,
          headers
        })
        return { status: response.status, headers: response.headers, body: (await response.json()) as any }
      }),
    raw: byHand(WebSocketConnector.connect(url)),
    rawOverSse: byHand(SseConnector.connect(`http://127.0.0.1:${port}/sse`))
  }
})
