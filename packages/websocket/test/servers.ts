/** The two ways to serve, on whichever runtime runs the tests. */
import { Context, Effect, Layer, type Scope } from "effect"
import { HttpRouter, HttpServer, HttpServerResponse } from "effect/http"
import { type Listener, Server } from "foldstream/transport"
import { WebSocketAcceptor } from "foldstream/websocket"
import { createServer } from "node:http"

export const runtime = "Bun" in globalThis ? "Bun" : "Node"

export type Start = (
  limits?: Listener.Limits
) => Effect.Effect<{ server: Server.Transport; url: string; port: number }, unknown, Scope.Scope>

export const standalone: Start = Effect.fnUntraced(function* (limits) {
  const acceptor = yield* WebSocketAcceptor.make({ port: 0, host: "127.0.0.1", limits })
  const server = yield* acceptor.start()
  return { server, url: `${server.url}/ws`, port: server.address.port }
})

// Longer than any test may run, so that a connection which holds up the shutdown fails its test.
const options = { port: 0, gracefulShutdownTimeout: "10 minutes" } as const

export const httpServer = Layer.unwrap(
  Effect.promise(async (): Promise<Layer.Layer<HttpServer.HttpServer, unknown>> =>
    runtime === "Bun"
      ? (await import("@effect/platform-bun/BunHttpServer")).layerServer({ ...options, hostname: "127.0.0.1" })
      : (await import("@effect/platform-node/NodeHttpServer")).layerServer(createServer, {
          ...options,
          host: "127.0.0.1"
        })
  )
)

class Started extends Context.Service<Started, Server.Transport>()("Started") {}

/** Starts the acceptor inside the router's layer, as an application does, so that the HTTP server stops first. */
export const mounted: Start = Effect.fnUntraced(function* (limits) {
  const app = Layer.effect(
    Started,
    Server.Acceptor.use((acceptor) => acceptor.start())
  ).pipe(
    Layer.provide(WebSocketAcceptor.layerRoute({ path: "/ws", limits })),
    Layer.merge(HttpRouter.add("GET", "/hello", HttpServerResponse.text("hello")))
  )
  const services = yield* Layer.build(
    HttpRouter.serve(app, { disableLogger: true, disableListenLog: true }).pipe(Layer.provideMerge(httpServer))
  )
  const { port } = new URL(HttpServer.formatAddress(Context.get(services, HttpServer.HttpServer).address))
  return { server: Context.get(services, Started), url: `ws://127.0.0.1:${port}/ws`, port: Number(port) }
})
