/** The API over plain HTTP, on the application's router. */
import type { Principal } from "#core"
import { type ApiError, ClientMessage } from "#protocol"
import { Effect, type Layer, type Scope } from "effect"
import { HttpRouter, type HttpServerRequest, type HttpServerResponse } from "effect/http"
import { ApiServer } from "./ApiServer.ts"
import { tryLater } from "./internal/errors.ts"
import { queryOf } from "./internal/guard.ts"
import { eventStream } from "./internal/http/eventStream.ts"
import { integerParam, readJson } from "./internal/http/requests.ts"
import { json, jsonText, problem } from "./internal/http/responses.ts"
import { decoder } from "./internal/session/messages.ts"

interface Call {
  readonly request: HttpServerRequest.HttpServerRequest
  readonly principal: Principal
  readonly query: URLSearchParams
  readonly name: string
  /** What the `*` matched. A named parameter would be cut off at 100 characters. */
  readonly rest: string
}

type Handler = (call: Call) => Effect.Effect<HttpServerResponse.HttpServerResponse, ApiError, Scope.Scope>

const decodeFilter = decoder(ClientMessage.Filter)

/** `/commands`, `/streams`, `/projections` and `/health`. docs/http.md lists them. */
export const layer: Layer.Layer<never, never, HttpRouter.HttpRouter | ApiServer> = HttpRouter.use(
  Effect.fnUntraced(function* (router) {
    const { "~gateway": gateway } = yield* ApiServer
    const { guard, limits } = gateway

    const authenticated = (method: "GET" | "POST", path: `/${string}`, handler: Handler) =>
      router.add(
        method,
        path,
        Effect.fnUntraced(
          function* (request) {
            const { headers, url } = request
            if (method === "POST" && headers["cookie"] !== undefined) yield* guard.checkOrigin(headers)
            const principal = yield* guard.authenticate({ headers, url })
            const { name = "", "*": rest = "" } = yield* HttpRouter.params
            return yield* handler({ request, principal, query: queryOf(url), name, rest })
          },
          Effect.catch((error) => Effect.succeed(problem(error)))
        )
      )

    yield* authenticated(
      "POST",
      "/commands/*",
      Effect.fnUntraced(function* ({ request, principal, rest: name }) {
        const payload = yield* readJson(request, limits.bodyBytes)
        return json(
          yield* gateway.command(principal, { name, payload, idempotencyKey: request.headers["idempotency-key"] })
        )
      })
    )

    yield* authenticated(
      "GET",
      "/streams/*",
      Effect.fnUntraced(function* ({ request: { headers }, principal, query, rest: stream }) {
        yield* Effect.fromResult(decodeFilter({ streams: [stream] }))
        const after = query.get("after") || undefined
        if (headers["accept"]?.includes("text/event-stream")) {
          return yield* eventStream(gateway, principal, stream, headers["last-event-id"] || after)
        }
        const events = yield* gateway.read(
          principal,
          stream,
          after,
          (yield* integerParam(query, "limit", 1, 1000)) ?? 1000
        )
        return jsonText(`{"events":[${events.map(({ text }) => text).join(",")}]}`)
      })
    )

    yield* authenticated(
      "GET",
      "/projections/:name/*",
      Effect.fnUntraced(function* ({ principal, query, name: projection, rest: key }) {
        const atLeast = yield* integerParam(query, "atLeast", 0, Number.MAX_SAFE_INTEGER)
        return json(yield* gateway.get(principal, { projection, key, atLeast }))
      })
    )

    yield* router.add("GET", "/health/live", json({ status: "live" }))
    yield* router.add(
      "GET",
      "/health/ready",
      Effect.gen(function* () {
        if (gateway.admission.isDraining()) return problem(tryLater("Unavailable", "The server is shutting down"))
        const answered = yield* Effect.isSuccess(Effect.timeout(gateway.store.head, "2 seconds"))
        return answered ? json({ status: "ready" }) : problem(tryLater("Unavailable", "The store does not answer"))
      })
    )
  })
)
