/** Programs, directories and databases that are cleaned up when the test ends. */
import { spawn } from "node:child_process"
import { randomUUID } from "node:crypto"
import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import postgres from "postgres"
import { onTestFinished } from "vitest"

export const root = fileURLToPath(new URL("../../..", import.meta.url))

export type Env = Record<string, string>

export interface Ended {
  readonly code: number | null
  readonly stdout: string
  readonly stderr: string
}

export interface Running {
  readonly pid: number
  readonly ended: Promise<Ended>
  /** The standard output so far, once it matches. */
  readonly printed: (pattern: RegExp) => Promise<string>
  /** Ctrl-C, which a terminal sends to the whole process group. */
  readonly stop: () => Promise<Ended>
}

const settings = new Set([
  "PORT",
  "HOST",
  "STORE",
  "DATABASE_URL",
  "DATA_DIR",
  "ADMIN_TOKEN",
  "HOLD_SECONDS",
  "LOG_FORMAT",
  "PUSHER_APP_ID",
  "PUSHER_APP_KEY",
  "PUSHER_APP_SECRET",
  "PUSHER_WEBHOOK_URL"
])

// Most of a short run goes on loading modules, which the cache speeds up.
const common = { NO_COLOR: "1", NODE_COMPILE_CACHE: join(root, "node_modules", ".cache", "node") }

/** Starts a program, without the demo's settings of whoever runs the tests. */
export const launch = ([program, ...args]: ReadonlyArray<string>, env: Env = {}, cwd = root): Running => {
  const inherited = Object.entries(process.env).filter(([name]) => !settings.has(name) && !name.startsWith("VITEST"))
  const child = spawn(program!, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...common, ...env },
    detached: true,
    stdio: ["ignore", "pipe", "pipe"]
  })
  const output = { stdout: "", stderr: "" }
  child.stdout.setEncoding("utf8").on("data", (text: string) => (output.stdout += text))
  child.stderr.setEncoding("utf8").on("data", (text: string) => (output.stderr += text))
  const ended = new Promise<Ended>((resolve, reject) => {
    child.on("error", (error) => reject(new Error(`This test needs \`${program}\` on the PATH. ${error.message}`)))
    child.on("close", (code) => resolve({ code, ...output }))
  })
  const stop = () => {
    if (child.pid && child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGINT")
    return ended
  }
  onTestFinished(async () => {
    await stop()
  })

  const printed = (pattern: RegExp) =>
    new Promise<string>((resolve, reject) => {
      const check = () => pattern.test(output.stdout) && resolve(output.stdout)
      child.stdout.on("data", check)
      check()
      ended.then(({ code }) => reject(new Error(`It ended with ${code}:\n${output.stdout}${output.stderr}`)), reject)
    })
  return { pid: child.pid!, ended, printed, stop }
}

/** Runs a program to its end, and gives its standard output. It must succeed. */
export const run = async (command: ReadonlyArray<string>, env?: Env, cwd?: string): Promise<string> => {
  const { code, stdout, stderr } = await launch(command, env, cwd).ended
  if (code !== 0) throw new Error(`\`${command.join(" ")}\` ended with ${code}:\n${stdout}${stderr}`)
  return stdout
}

/** The command that runs a file of this repository from the sources. */
export const fromSource = (file: string, runtime = process.execPath): ReadonlyArray<string> => [
  runtime,
  "--conditions=foldstream-source",
  file
]

export const temporaryDirectory = (): string => {
  const directory = mkdtempSync(join(tmpdir(), "foldstream-"))
  // Under root, Postgres runs as another user, who must be able to get in.
  chmodSync(directory, 0o755)
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }))
  return directory
}

export const withSql = async <A>(url: string, use: (sql: postgres.Sql) => Promise<A>): Promise<A> => {
  const sql = postgres(url, { max: 1 })
  try {
    return await use(sql)
  } finally {
    await sql.end()
  }
}

/** The address of an empty database on the test run's Postgres, which removes it with everything else. */
export const freshDatabase = async (): Promise<string> => {
  const url = new URL(process.env.TEST_DATABASE_URL!)
  const name = `app_${randomUUID().replaceAll("-", "")}`
  await withSql(url.href, async (sql) => await sql.unsafe(`create database ${name}`))
  url.pathname = name
  return url.href
}

/** The process id of the embedded Postgres that keeps its data in this directory, if one is running. */
export const postmasterIn = (directory: string): number | undefined => {
  const file = join(directory, "data", "postmaster.pid")
  return existsSync(file) ? Number.parseInt(readFileSync(file, "utf8")) : undefined
}
