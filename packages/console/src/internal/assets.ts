/**
 * The page's files, made from its sources. In the published package scripts/build-console.mjs has replaced this module
 * with its result, so that users need neither Preact nor a bundler.
 */
import { readFile } from "node:fs/promises"
import { fileURLToPath } from "node:url"

export type Assets = Readonly<Record<"main.js" | "style.css" | "icon.svg", string>>

export const load = async (folder: URL = new URL("../../page/", import.meta.url)): Promise<Assets> => {
  const { build } = await import("rolldown")
  const read = (name: string) => readFile(new URL(name, folder), "utf8")
  const { output } = await build({
    input: fileURLToPath(new URL("main.tsx", folder)),
    platform: "browser",
    output: { minify: true },
    write: false
  })
  const licence = await readFile(new URL("LICENSE", import.meta.resolve("preact/package.json")), "utf8")
  return {
    "main.js": `${output[0].code}\n/* Includes Preact.\n${licence}*/\n`,
    "style.css": await read("style.css"),
    "icon.svg": await read("icon.svg")
  }
}
