import { Cause, Effect, Layer, Predicate } from "effect"
import { HttpServer, HttpServerError } from "effect/http"
import { createServer } from "node:http"
import { CannotStart, type Settings } from "./settings.ts"

export const runtime = "Bun" in globalThis ? "Bun" : "Node"

// The API server has drained by then, so this is only for its last bytes.
const gracefulShutdownTimeout = "200 millis"

// By default Node waits five minutes for a request to arrive.
const slowClients = { headersTimeout: 10_000, requestTimeout: 30_000, connectionsCheckingInterval: 5000 }

const native = async ({ host, port }: Settings): Promise<Layer.Layer<HttpServer.HttpServer, unknown>> => {
  if (runtime === "Bun") {
    const BunHttpServer = await import("@effect/platform-bun/BunHttpServer")
    return BunHttpServer.layerServer({ hostname: host, port, gracefulShutdownTimeout })
  }
  const NodeHttpServer = await import("@effect/platform-node/NodeHttpServer")
  return NodeHttpServer.layerServer(() => createServer(slowClients), { host, port, gracefulShutdownTimeout })
}

const explain = ({ host, port }: Settings, failure: unknown): CannotStart => {
  const error = failure instanceof HttpServerError.ServeError ? failure.cause : failure
  const taken = Predicate.hasProperty(error, "code") && error.code === "EADDRINUSE"
  const why = taken ? "it is in use. Set PORT to a free one." : `${String(error)}. Check HOST and PORT.`
  return new CannotStart({ message: `Cannot listen on port ${port} of ${host}: ${why}` })
}

/** The runtime's own HTTP server. */
export const listen = (settings: Settings): Layer.Layer<HttpServer.HttpServer, CannotStart> =>
  Layer.unwrap(Effect.promise(() => native(settings))).pipe(
    // On Bun a taken port is a defect, not a failure.
    Layer.catchCause((cause) =>
      Layer.effect(HttpServer.HttpServer, Effect.fail(explain(settings, Cause.squash(cause))))
    )
  )
