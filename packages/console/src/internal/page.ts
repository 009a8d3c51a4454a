/** Serves the page, which holds no data and so needs no credentials: it has to show the sign-in. */
import { Effect, type Layer } from "effect"
import { HttpRouter, HttpServerResponse } from "effect/http"
import { type Assets, load } from "./assets.ts"
import { views } from "./views.ts"

const headers = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; " +
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
  "cross-origin-opener-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "cache-control": "no-cache"
}

const respond = (text: string, type: string) =>
  HttpServerResponse.text(text, { contentType: `${type}; charset=utf-8`, headers })

/** Its addresses are relative, so that it also works below a prefix that a proxy or a host framework strips. */
const html = (base: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Foldstream</title>
<link rel="icon" href="${base}icon.svg">
<link rel="stylesheet" href="${base}style.css">
<script type="module" src="${base}main.js"></script>
<body><noscript>The console needs JavaScript.</noscript></body>
</html>
`

const types: Assets = { "main.js": "text/javascript", "style.css": "text/css", "icon.svg": "image/svg+xml" }

export const layer = (at: (rest: string) => `/${string}`): Layer.Layer<never, never, HttpRouter.HttpRouter> =>
  HttpRouter.use(
    Effect.fnUntraced(function* (router) {
      const assets = Effect.uninterruptible(yield* Effect.cached(Effect.promise(() => load())))
      for (const name of ["main.js", "style.css", "icon.svg"] as const) {
        yield* router.add("GET", at(name), () => Effect.map(assets, (files) => respond(files[name], types[name])))
      }
      const folder = `./${encodeURIComponent(at("").split("/").at(-1)!)}/`
      for (const view of ["", ...views]) {
        const [bare, withSlash] = view === "" ? [folder, "./"] : ["./", "../"]
        yield* router.add("GET", at(view), ({ url }) =>
          Effect.succeed(respond(html(url.split("?")[0]!.endsWith("/") ? withSlash : bare), "text/html"))
        )
      }
    })
  )
