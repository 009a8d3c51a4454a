/** Prints the minified, gzipped size of browser programs, Effect included. `--modules` lists the larger's modules, unminified. */
import { build } from "esbuild"
import { fileURLToPath } from "node:url"
import { gzipSync } from "node:zlib"
import { rolldown } from "rolldown"

const goal = 60_000
const conditions = ["foldstream-source", "browser", "import", "default"]
const gzipped = (code: string | Uint8Array): number => gzipSync(code, { level: 9 }).length

const measure = async (name: string) => {
  const input = fileURLToPath(new URL(`bundles/${name}.ts`, import.meta.url))
  await using bundle = await rolldown({ input, platform: "browser", resolve: { conditionNames: conditions } })
  const [{ code, modules }] = (await bundle.generate({ format: "esm", minify: true, comments: false })).output
  const { outputFiles } = await build({
    entryPoints: [input],
    bundle: true,
    minify: true,
    format: "esm",
    conditions,
    write: false
  })
  return { rolldown: gzipped(code), esbuild: gzipped(outputFiles[0]!.contents), modules }
}

const sizes = { client: await measure("client"), program: await measure("program") }
if (process.argv.includes("--modules")) {
  const modules = Object.entries(sizes.program.modules).filter(([, { renderedLength }]) => renderedLength > 0)
  for (const [id, { renderedLength }] of modules.toSorted(([, a], [, b]) => b.renderedLength - a.renderedLength)) {
    console.log(String(renderedLength).padStart(7), id.replace(/^.*\/(node_modules|packages)\//, ""))
  }
}
console.table(sizes, ["rolldown", "esbuild"])
if (sizes.program.rolldown > goal) {
  console.error(`The program is ${sizes.program.rolldown - goal} bytes over the goal of ${goal}.`)
  process.exitCode = 1
}
