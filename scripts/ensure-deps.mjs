// Makes `npm start` and `npm test` work on a fresh clone. It runs before anything is installed, on Node 20 or Bun.
import { spawnSync } from "node:child_process"
import { existsSync, readFileSync, statSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"

const root = fileURLToPath(new URL("..", import.meta.url))
const at = (path) => join(root, path)
const modified = (path) => statSync(at(path), { throwIfNoEntry: false })?.mtimeMs
const { devDependencies } = JSON.parse(readFileSync(at("package.json"), "utf8"))

const onBun = process.versions.bun !== undefined
const nodeMajor = 24

const fail = (message) => {
  console.error(message)
  process.exit(1)
}

/** Why the dependencies need installing, if they do. */
const reasonToInstall = () => {
  if (Object.keys(devDependencies).some((name) => !existsSync(at(`node_modules/${name}/package.json`)))) {
    return "Dependencies are missing"
  }
  // npm writes this file last, so an interrupted install lacks it. Bun never writes it.
  const installed = modified("node_modules/.package-lock.json")
  if (installed === undefined) return existsSync(at("bun.lock")) ? undefined : "The last install did not finish"
  const latest = Math.max(installed, modified("bun.lock") ?? 0)
  return latest < modified("package-lock.json") ? "Dependencies are older than package-lock.json" : undefined
}

const install = (reason) => {
  // Under `bun run`, `node` is Bun itself, and npm may not be installed at all.
  const [program, ...args] = onBun
    ? [process.execPath, "install"]
    : ["npm", "ci", "--include=dev", "--include=optional"]
  const name = onBun ? "bun install" : "npm ci"
  console.error(`${reason}: running \`${name}\`.`)
  const { status, error } = spawnSync(program, args, { cwd: root, stdio: ["ignore", 2, 2] })
  if (status !== 0) fail(`\`${name}\` failed${error ? ` (${error.message})` : ""}. Correct the cause, then try again.`)
}

/** Without its install script the `node` package is empty, and scripts silently fall back to the system's Node. */
const checkNode = () => {
  const version = spawnSync(at("node_modules/.bin/node"), ["--version"], { encoding: "utf8" }).stdout?.trim()
  if (version?.startsWith(`v${nodeMajor}.`)) return
  fail(
    `The \`node\` package should hold Node ${nodeMajor}, but holds ${version || "no working program"}. ` +
      "This happens when install scripts are turned off.\nRun `npm ci --include=dev --ignore-scripts=false`, then try again."
  )
}

const reason = reasonToInstall()
if (reason !== undefined) install(reason)
if (!onBun) checkNode()
