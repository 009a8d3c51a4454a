/** In Express, as a Node handler. It lasts as long as the scope. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { Effect } from "effect"
import { HttpRouter } from "effect/http"
import type { Express } from "express"
import { routes } from "./routes.ts"

export const mount = Effect.fn(function* (app: Express) {
  const handler = yield* NodeHttpServer.makeHandler(yield* HttpRouter.toHttpEffect(routes()), {
    scope: yield* Effect.scope
  })
  // Express strips the prefix. If `express.json()` ran first, the routes take the body that it parsed.
  app.use("/api", handler)
})
