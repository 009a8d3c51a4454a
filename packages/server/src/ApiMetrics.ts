/** Prometheus metrics over HTTP. docs/operations.md lists them. */
import { EventStore } from "#core"
import { Effect, type Layer } from "effect"
import { HttpRouter, HttpServerResponse } from "effect/http"
import { PrometheusMetrics } from "effect/observability"
import { ApiServer } from "./ApiServer.ts"
import { refuse } from "./internal/errors.ts"
import * as Gauges from "./internal/gauges.ts"
import { headers, problem } from "./internal/http/responses.ts"
import * as Permissions from "./Permissions.ts"

/** Where the metrics are served, and to whom. */
export interface Options {
  /** `/metrics` by default. */
  readonly path?: `/${string}` | undefined
  /** Lets anyone read, for a port that only your own network reaches. */
  readonly public?: boolean | undefined
}

const permission = "admin:metrics:read"

/** Serves every metric of the process, your own too, to principals with the permission `admin:metrics:read`. */
export const layer = (options: Options = {}): Layer.Layer<never, never, HttpRouter.HttpRouter | ApiServer> =>
  HttpRouter.use(
    Effect.fnUntraced(function* (router) {
      const { connections, "~gateway": gateway } = yield* ApiServer
      const context = yield* Effect.context()
      // However often it is scraped, the database is asked once a second at most.
      const ofStore = yield* Effect.cachedWithTTL(
        Effect.uninterruptible(Effect.provideService(Gauges.ofStore, EventStore, gateway.store)),
        "1 second"
      )
      yield* router.add(
        "GET",
        options.path ?? "/metrics",
        Effect.fnUntraced(
          function* (request) {
            if (options.public !== true && !Permissions.has(yield* gateway.guard.authenticate(request), permission)) {
              return yield* refuse("Forbidden", `Metrics need the permission ${permission}`)
            }
            const gauges = Gauges.ofServer(yield* connections, gateway.admission) + (yield* ofStore)
            return HttpServerResponse.text(PrometheusMetrics.formatUnsafe(context) + gauges, {
              contentType: "text/plain; version=0.0.4; charset=utf-8",
              headers
            })
          },
          Effect.catch((error) => Effect.succeed(problem(error)))
        )
      )
    })
  )
