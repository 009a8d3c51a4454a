/** Serves the page. Its script is bundled at start-up, so there is no build step. */
import { Effect, type Layer } from "effect"
import { HttpRouter, HttpServerResponse } from "effect/http"
import { readFile } from "node:fs/promises"
import { fileURLToPath } from "node:url"
import { build } from "rolldown"

const source = (name: string): string => fileURLToPath(new URL(`../page/${name}`, import.meta.url))

const bundle = async (): Promise<string> => {
  const { output } = await build({
    input: source("main.ts"),
    platform: "browser",
    // Only in this repository, where Foldstream is used from its sources.
    resolve: { conditionNames: ["foldstream-source", "browser", "import", "default"] },
    output: { minify: true },
    write: false
  })
  return output[0].code
}

const headers = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  "x-content-type-options": "nosniff",
  "cache-control": "no-cache"
}

const file = (name: string) => () => readFile(source(name), "utf8")

const assets = [
  { path: "/", type: "text/html", load: file("index.html") },
  { path: "/style.css", type: "text/css", load: file("style.css") },
  { path: "/icon.svg", type: "image/svg+xml", load: file("icon.svg") },
  { path: "/main.js", type: "text/javascript", load: bundle }
] as const

export const layer: Layer.Layer<never, never, HttpRouter.HttpRouter> = HttpRouter.use((router) =>
  Effect.forEach(assets, ({ path, type, load }) =>
    Effect.flatMap(Effect.promise(load), (text) =>
      router.add("GET", path, HttpServerResponse.text(text, { contentType: `${type}; charset=utf-8`, headers }))
    )
  )
)
