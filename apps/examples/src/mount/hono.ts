/** In Hono, as a web-standard handler. */
import { HttpRouter } from "effect/http"
import type { Hono } from "hono"
import { cloneRawRequest } from "hono/request"
import { routes } from "./routes.ts"

export const mount = (app: Hono): { readonly dispose: () => Promise<void> } => {
  const { handler, dispose } = HttpRouter.toWebHandler(routes("/api"), { disableLogger: true })
  // A body can be read only once, so one that a middleware has read is rebuilt from Hono's copy.
  app.all("/api/*", async ({ req }) => handler(req.raw.bodyUsed ? await cloneRawRequest(req) : req.raw))
  return { dispose }
}
