/** CORS for the API's own routes. The application's other routes are left as they are. */
import { Effect, type Scope } from "effect"
import { HttpMiddleware, type HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"

export type Route = (
  request: HttpServerRequest.HttpServerRequest
) => Effect.Effect<HttpServerResponse.HttpServerResponse, never, Scope.Scope | HttpRouter.RouteContext>

export type AddRoute = (method: "GET" | "POST", path: `/${string}`, route: Route) => Effect.Effect<void>

/** Adds routes that answer preflights, and that pages of these origins may call with their cookies. */
export const withCors = (router: HttpRouter.HttpRouter, origins: ReadonlyArray<string>): AddRoute => {
  if (origins.length === 0) return (method, path, route) => router.add(method, path, route)
  const cors = HttpMiddleware.cors({
    allowedOrigins: (origin) => origins.includes(origin),
    allowedMethods: ["GET", "POST"],
    exposedHeaders: ["retry-after", "www-authenticate"],
    credentials: true,
    maxAge: 7200
  })
  return (method, path, route) =>
    Effect.andThen(
      router.add(method, path, cors(Effect.flatMap(HttpServerRequest.HttpServerRequest, route))),
      router.add("OPTIONS", path, cors(Effect.succeed(HttpServerResponse.empty())))
    )
}
