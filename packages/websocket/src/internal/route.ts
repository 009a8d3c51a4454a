/** The acceptor as a route of the application's HTTP router. */
import type { Listener } from "#transport"
import { Effect, Option, type Scope } from "effect"
import { HttpRouter, HttpServerResponse } from "effect/http"
import * as BunRoute from "./bunRoute.ts"
import { loadNode } from "./loadNode.ts"
import { type Gate, upgradeRequiredText } from "./runtime.ts"

const upgradeRequired = HttpServerResponse.text(upgradeRequiredText, { status: 426, headers: { upgrade: "websocket" } })

export const mount: (
  path: `/${string}`,
  listener: Gate,
  limits: Listener.Limits
) => Effect.Effect<void, never, HttpRouter.HttpRouter | Scope.Scope> = Effect.fnUntraced(
  function* (path, listener, limits) {
    const router = yield* HttpRouter.HttpRouter
    const upgrade =
      "Bun" in globalThis
        ? yield* BunRoute.makeUpgrade(listener)
        : (yield* Effect.orDie(loadNode)).makeUpgrade(listener, limits)

    yield* router.add(
      "GET",
      path,
      Effect.fnUntraced(function* (request) {
        if (request.headers.upgrade?.toLowerCase() !== "websocket") return upgradeRequired
        const refusal = listener.refusal()
        if (refusal !== undefined) return HttpServerResponse.text(refusal, { status: 503 })
        const upgraded = yield* upgrade(request, {
          headers: Object.fromEntries(Object.entries(request.headers)),
          url: request.originalUrl.replace(/^https?:\/\/[^/]*/, ""),
          remoteAddress: Option.getOrUndefined(request.remoteAddress)
        })
        return upgraded ? HttpServerResponse.empty({ status: 101 }) : upgradeRequired
      })
    )
  }
)
