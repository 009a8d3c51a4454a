/** One request that the page can make. The page takes its types from these. */
import { type Aggregate, type Catalog, type EventStore, type Failure, type UnknownProcessor } from "#core"
import { keepSealed } from "#core/internal"
import { ApiError, ApiRoutes, type ApiServer, Permissions } from "#server"
import { Effect, type Layer, type Schema } from "effect"
import type { HttpRouter } from "effect/http"
import type { Sample } from "./lag.ts"
import type { Permission } from "./permissions.ts"

/** What this process knows, and the store does not. */
export interface Known {
  readonly aggregates: ReadonlyArray<Aggregate.Any>
  readonly catalog: Effect.Effect<Catalog.Catalog>
  readonly connections: Effect.Effect<ReadonlyArray<ApiServer.ConnectionInfo>>
  readonly lagOf: (processor: string) => ReadonlyArray<Sample>
}

interface Call extends Known {
  readonly principal: string
  readonly may: (permission: Permission) => boolean
}

export interface Endpoint<Input = unknown, Output = unknown> {
  readonly "~types"?: { readonly input: Input; readonly output: Output }
  readonly layer: (
    method: "GET" | "POST",
    path: `/${string}`,
    known: Known
  ) => Layer.Layer<never, never, HttpRouter.HttpRouter | ApiServer.ApiServer | EventStore>
}

export const notFound = (message: string): ApiError => new ApiError({ code: "NotFound", message })

export const make = <Input, Output>(
  needs: Permission | undefined,
  input: Schema.Codec<Input, unknown>,
  handler: (input: Input, call: Call) => Effect.Effect<Output, ApiError | Failure | UnknownProcessor, EventStore>
): Endpoint<Input, Output> => ({
  layer: (method, path, known) =>
    ApiRoutes.layerPermitted({ method, path, input, permission: needs && `admin:${needs}` }, (given, principal) => {
      const may = (permission: Permission) => Permissions.has(principal, `admin:${permission}`)
      const answer = handler(given, { ...known, principal: principal.id, may }).pipe(
        Effect.catchTag("UnknownProcessor", ({ message }) => Effect.fail(notFound(message))),
        Effect.tap(() =>
          method === "POST"
            ? Effect.annotateLogs(Effect.logInfo(`Console: ${path}`), {
                principal: JSON.stringify(principal.id),
                input: JSON.stringify(given)
              })
            : Effect.void
        )
      )
      // Here, so that no endpoint can forget it.
      return may("personal:reveal") ? answer : keepSealed(answer)
    })
})
