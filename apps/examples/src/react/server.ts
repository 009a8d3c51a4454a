/** Serves the React page and its API from memory, to anyone on this machine. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Layer } from "effect"
import { HttpRouter, HttpServerResponse } from "effect/http"
import { MemoryStore } from "foldstream/memory"
import { Access, ApiServer } from "foldstream/server"
import { WebSocketAcceptor } from "foldstream/websocket"
import { createServer } from "node:http"
import { fileURLToPath } from "node:url"
import { build } from "rolldown"
import { handlers, Tables } from "./api.ts"

const { output } = await build({
  input: fileURLToPath(new URL("page.tsx", import.meta.url)),
  platform: "browser",
  // Only in this repository, where Foldstream is used from its sources.
  resolve: { conditionNames: ["foldstream-source", "browser", "import", "default"] },
  logLevel: "silent",
  write: false
})
const html = `<!doctype html><title>Table</title><link rel="icon" href="data:,"><main></main><script type="module" src="/page.js"></script>`

const routes = Layer.mergeAll(
  HttpRouter.add("GET", "/", HttpServerResponse.html(html)),
  HttpRouter.add("GET", "/page.js", HttpServerResponse.text(output[0].code, { contentType: "text/javascript" })),
  ApiServer.layer(Tables, { handlers, authenticate: Access.anonymous, authorize: Access.allowAll }).pipe(
    Layer.provide(WebSocketAcceptor.layerRoute({ path: "/ws" }))
  )
)

HttpRouter.serve(routes, { disableLogger: true }).pipe(
  Layer.provide(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(process.env.PORT ?? 3000) })),
  Layer.provide(MemoryStore.layer()),
  Layer.launch,
  NodeRuntime.runMain
)
