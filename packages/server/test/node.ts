/** The bank as a process of its own. A deposit waits until the server is draining, and a withdrawal for ever. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Config, Console, Effect, Layer, Redacted } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { PostgresStore } from "foldstream/postgres"
import { ApiRoutes, ApiServer } from "foldstream/server"
import { WebSocketAcceptor } from "foldstream/websocket"
import { once } from "node:events"
import { createServer } from "node:http"
import { authorize, Bank, options } from "./bank.ts"

const signalled = once(process, "SIGTERM")

const api = ApiServer.layer(Bank, {
  ...options,
  limits: { drainTimeout: "1500 millis" },
  authorize: Effect.fnUntraced(function* (principal, request) {
    if (request._tag === "Command") {
      yield* Console.log(`holding ${request.name} of ${request.payload.account}`)
      yield* request.name === "Deposit" ? Effect.promise(() => signalled) : Effect.never
    }
    return yield* authorize(principal, request)
  })
}).pipe(Layer.provide(WebSocketAcceptor.layerRoute({ path: "/ws" })))

const store = Effect.map(Effect.all([Config.String("TEST_DATABASE_URL"), Config.String("SCHEMA")]), ([url, schema]) =>
  PostgresStore.layer({ url: Redacted.make(url), schema })
)

HttpRouter.serve(Layer.provideMerge(ApiRoutes.layer(), api), { disableLogger: true, disableListenLog: true }).pipe(
  ApiServer.drainFirst,
  HttpServer.withLogAddress,
  Layer.provide(
    NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0, gracefulShutdownTimeout: "200 millis" })
  ),
  Layer.provide(Layer.unwrap(store)),
  Layer.launch,
  NodeRuntime.runMain
)
