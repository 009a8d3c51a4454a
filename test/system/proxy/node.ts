/** One node, named by its argument, with the HTTP routes and both transports on a free port, which it prints. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer } from "effect"
import { HttpRouter } from "effect/http"
import { PostgresStore } from "foldstream/postgres"
import { Access, ApiRoutes, ApiServer } from "foldstream/server"
import { SseAcceptor } from "foldstream/sse"
import { WebSocketAcceptor } from "foldstream/websocket"
import { createServer } from "node:http"
import { Board, Noted, Notes } from "./api.ts"

const node = process.argv[2]!

const api = ApiServer.layerWithoutTransport(Notes, {
  handlers: { Note: ({ text }) => Board.transact("1", () => Effect.succeed([Noted.make({ text, node })])) },
  authenticate: Access.anonymous,
  authorize: Access.allowAll
})

const routes = Layer.mergeAll(
  ApiRoutes.layer(),
  ApiServer.layerTransport().pipe(Layer.provide(SseAcceptor.layerRoute({ path: "/sse" }))),
  ApiServer.layerTransport().pipe(Layer.provide(WebSocketAcceptor.layerRoute({ path: "/ws" })))
).pipe(Layer.provideMerge(api))

HttpRouter.serve(routes).pipe(
  ApiServer.drainFirst,
  Layer.provide(
    NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0, gracefulShutdownTimeout: "1 second" })
  ),
  Layer.provide(PostgresStore.layerConfig()),
  Layer.launch,
  NodeRuntime.runMain
)
