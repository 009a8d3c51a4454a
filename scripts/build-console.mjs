// Puts the console's page into the compiled package. It runs after tsc, whose version of the module it replaces.
import { rmSync, writeFileSync } from "node:fs"

const compiled = new URL("../dist/console/src/internal/assets.js", import.meta.url)
const { load } = await import(compiled.href)
const assets = await load(new URL("../packages/console/page/", import.meta.url))
writeFileSync(compiled, `export const load = async () => (${JSON.stringify(assets)})\n`)
rmSync(new URL(`${compiled.href}.map`), { force: true })
