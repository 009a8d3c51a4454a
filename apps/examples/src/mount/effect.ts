/** On Effect's router, beside the application's own routes. Provide `NodeHttpServer` or `BunHttpServer`. */
import { Layer } from "effect"
import { HttpRouter, HttpServerResponse } from "effect/http"
import { routes } from "./routes.ts"

const home = HttpRouter.add("GET", "/", HttpServerResponse.text("Home"))

export const app = HttpRouter.serve(Layer.merge(home, routes("/api")), { disableLogger: true })
