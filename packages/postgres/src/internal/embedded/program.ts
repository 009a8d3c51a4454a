/** Runs `initdb` and `postgres` under the server's account, with their output in the log. */
import { Effect, type Scope } from "effect"
import { spawn } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"
import * as Account from "./account.ts"
import { EmbeddedPostgresError, inDirectory } from "./error.ts"
import type { Guard } from "./guard.ts"
import type { Home } from "./home.ts"
import * as Processes from "./processes.ts"

export interface Site {
  readonly home: Home
  readonly binaries: string
  readonly guard: Guard
}

export interface Program {
  readonly pid: number | undefined
  /** Undefined while it runs. */
  readonly succeeded: () => boolean | undefined
  /** An error that quotes the end of the program's output. */
  readonly failure: () => EmbeddedPostgresError
}

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_TRUNC, O_WRONLY } = Fs.constants

/** Asks for a fast shutdown. If that hangs, asks for an immediate one, from which the next start recovers. */
export const stop: (pid: number) => Effect.Effect<void> = Effect.fnUntraced(function* (pid: number) {
  for (const signal of ["SIGINT", "SIGQUIT", "SIGKILL"] as const) {
    Processes.signal(pid, signal)
    if (yield* Processes.awaitExit(pid, 30_000)) return
  }
})

const launch = ({ home, binaries, guard }: Site, name: "initdb" | "postgres", args: ReadonlyArray<string>): Program => {
  const log = Path.join(home.directory, "postgres.log")
  const output = Fs.openSync(log, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_NOFOLLOW, 0o600)
  try {
    const child = spawn(Path.join(binaries, name), args, {
      ...Account.credentials(),
      cwd: "/",
      // Keeps out the machine's locale and any PG* variables, and keeps the log in English.
      env: { PATH: "/usr/bin:/bin", LC_ALL: "C", TZ: "UTC" },
      detached: true,
      stdio: ["ignore", output, output]
    })
    guard.watch(child.pid, name)
    let ending: string | number | undefined
    child.on("error", (error) => (ending = error.message))
    child.once("exit", (code, signal) => {
      ending = signal ?? code ?? undefined
      guard.watch(undefined)
    })
    const failure = () => {
      const tail = Fs.readFileSync(log, "utf8").trim().split("\n").slice(-8).join("\n")
      const source = home.temporary ? "its log" : log
      const message = `The embedded Postgres did not start (${name}: ${ending}). Correct what ${source} reports:\n${tail}`
      return new EmbeddedPostgresError({ reason: "StartFailed", message })
    }
    return { pid: child.pid, succeeded: () => (ending === undefined ? undefined : ending === 0), failure }
  } finally {
    Fs.closeSync(output)
  }
}

/** Starts a program in a session of its own, out of reach of Ctrl-C, and stops it when the Scope closes. */
export const start = (
  site: Site,
  name: "initdb" | "postgres",
  args: ReadonlyArray<string>
): Effect.Effect<Program, EmbeddedPostgresError, Scope.Scope> =>
  Effect.acquireRelease(
    inDirectory(site.home.directory, () => launch(site, name, args)),
    ({ pid, succeeded }) => (pid === undefined || succeeded() !== undefined ? Effect.void : stop(pid))
  )
