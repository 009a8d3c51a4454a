import { build } from "esbuild"
import { expect, it } from "vitest"
import { openWindow } from "../../../apps/demo/test/browser.ts"
import { MiB, png, program } from "./clients.ts"
import { single } from "./harness.ts"

it("a page uploads with progress, reads a refusal and shows a picture, while an uploaded page is only saved", async () => {
  const { origin, ada } = await single({ types: ["image/*", "text/plain"] })
  const open = await openWindow({ extraHTTPHeaders: { authorization: "Bearer ada" } }, /status of 40[04]/)
  const page = await open(`${origin}/health/live`)
  const entryPoints = [`${import.meta.dirname}/page.ts`]
  const { outputFiles } = await build({ entryPoints, bundle: true, write: false, conditions: ["foldstream-source"] })
  await page.addScriptTag({ content: outputFiles[0]!.text })
  const upload = (head: Buffer, size: number) =>
    page.evaluate<Record<string, unknown>>(`upload("/attachments", [${head.join()}], ${size})`)

  const picture = await upload(png(100), 20 * MiB)
  expect(picture).toMatchObject({ name: "été.png", sent: 20 * MiB })
  const width = await page.evaluate(
    async (src) => {
      const image = Object.assign(new Image(), { src })
      return image.decode().then(() => image.naturalWidth)
    },
    `/attachments/${String(picture["id"])}`
  )
  expect(width).toBe(1)
  expect(await upload(program(100), 20 * MiB)).toEqual({ error: expect.stringContaining("show application/x-elf") })

  const { id } = await ada.upload(Buffer.from("<script>document.title = 'ran'</script>"), {
    metadata: { filename: "été.html" }
  })
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.evaluate(`location.href = "/attachments/${id}"`)
  ])
  expect([download.suggestedFilename(), await page.title()]).toEqual(["été.html", ""])
})
