/** A web console for a store, on the application's router. docs/console.md describes it. */
import { type Aggregate, Catalog, type Command, type Event, type EventStore } from "#core"
import { ApiServer } from "#server"
import { type Duration, Effect, Layer } from "effect"
import type { HttpRouter } from "effect/http"
import type * as Endpoint from "./internal/endpoint.ts"
import { changes, reads } from "./internal/endpoints.ts"
import * as Lag from "./internal/lag.ts"
import * as Page from "./internal/page.ts"

/** Where the console is mounted, and what it knows beyond the API. */
export interface Options {
  /** `/console` by default. */
  readonly path?: `/${string}` | undefined
  /** Beyond those of the server's `Api`, for their states and for the catalog. */
  readonly aggregates?: ReadonlyArray<Aggregate.Any> | undefined
  readonly events?: ReadonlyArray<Event.Any> | undefined
  readonly commands?: ReadonlyArray<Command.Any> | undefined
  /** How often to note each processor's lag; 5 seconds by default. The last 180 samples are kept. */
  readonly sampleInterval?: Duration.Input | undefined
}

/** Serves the console to principals with `admin:*` permissions, as the server's `authenticate` finds them. */
export const layer = (
  options: Options = {}
): Layer.Layer<never, never, HttpRouter.HttpRouter | ApiServer.ApiServer | EventStore> =>
  Layer.unwrap(
    Effect.gen(function* () {
      const { api, connections } = yield* ApiServer.ApiServer
      const mountPoint = (options.path ?? "/console").replace(/^\/|\/$/g, "")
      const at = (rest: string): `/${string}` => `/${[mountPoint, rest].filter(Boolean).join("/")}`
      const aggregates = [...new Set([...api.streams, ...(options.aggregates ?? [])])]
      const commands = [...new Set([...api.commands, ...(options.commands ?? [])])]
      const known: Endpoint.Known = {
        aggregates,
        connections,
        catalog: yield* Effect.cached(
          Effect.sync(() => Catalog.make({ ...api, streams: aggregates, commands, events: options.events ?? [] }))
        ),
        lagOf: yield* Lag.sample(options.sampleInterval ?? "5 seconds")
      }
      const mount = (method: "GET" | "POST", endpoints: Readonly<Record<string, Endpoint.Endpoint>>) =>
        Object.entries(endpoints).map(([name, { layer }]) => layer(method, at(`api/${name}`), known))
      return Layer.mergeAll(Page.layer(at), ...mount("GET", reads), ...mount("POST", changes))
    })
  )
