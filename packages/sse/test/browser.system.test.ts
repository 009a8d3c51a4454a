import { it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { build } from "esbuild"
import { MemoryStore } from "foldstream/memory"
import { ApiServer } from "foldstream/server"
import { SseAcceptor } from "foldstream/sse"
import { shows } from "../../../apps/demo/test/browser.ts"
import { Bank, options } from "../../server/test/bank.ts"
import { blankPage } from "../../server/test/blankPage.ts"
import { serve } from "./server.ts"

it.live("the typed client runs over SSE in another origin's page, signed in by cookie", () =>
  Effect.gen(function* () {
    const { page, origin } = yield* Effect.promise(blankPage)
    const allowedOrigins = [origin]
    const server = yield* serve(
      Layer.provide(ApiServer.layer(Bank, { ...options, allowedOrigins }), [
        SseAcceptor.layerRoute({ path: "/sse", allowedOrigins }),
        MemoryStore.layer()
      ])
    )
    yield* Effect.promise(async () => {
      const entryPoints = [`${import.meta.dirname}/page.ts`]
      const { outputFiles } = await build({
        entryPoints,
        bundle: true,
        write: false,
        conditions: ["foldstream-source"]
      })
      await page.evaluate((url) => void (document.title = url), `${server.origin}/sse`)
      await page.addScriptTag({ content: outputFiles[0]!.text })
      await shows(page, "body", "1,2,3")
    })
  })
)
