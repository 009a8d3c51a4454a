// Compiles the packages into an empty dist/. As `prepare`, it also runs when Foldstream is installed from a git URL.
import { spawnSync } from "node:child_process"
import { cpSync, existsSync, mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"

const root = fileURLToPath(new URL("..", import.meta.url))
const tsc = "node_modules/typescript/bin/tsc"

const run = (cwd, program, ...args) => {
  // Standard output belongs to the caller: `npm pack` prints the tarball's name there.
  const { status, error } = spawnSync(program, args, { cwd, stdio: ["ignore", 2, 2] })
  if (status === 0) return
  throw new Error(`Foldstream was not built: \`${[program, ...args].join(" ")}\` failed.`, { cause: error })
}

const build = (folder) => {
  run(folder, process.execPath, tsc, "-p", "tsconfig.build.json")
  run(folder, process.execPath, "scripts/build-console.mjs")
}

/** Bun gives a git dependency no dev dependencies. They go into a copy, so that the user's project gets none of them. */
const buildInCopy = (bun) => {
  const copy = mkdtempSync(join(tmpdir(), "foldstream-build-"))
  try {
    cpSync(root, copy, { recursive: true, filter: (path) => path !== join(root, "node_modules") })
    run(copy, bun, "install", "--ignore-scripts", "--linker", "hoisted")
    build(copy)
    cpSync(join(copy, "dist"), join(root, "dist"), { recursive: true })
  } finally {
    rmSync(copy, { recursive: true, force: true })
  }
}

rmSync(join(root, "dist"), { recursive: true, force: true })
// Bun runs this script on Node where there is one, so the runtime does not tell who is installing.
const { npm_config_user_agent: installer, npm_execpath: installerPath } = process.env
if (installer?.startsWith("bun/") && !existsSync(join(root, tsc))) buildInCopy(installerPath ?? "bun")
else build(root)
