/**
 * Postgres runs outside the terminal's process group, so that it outlives the program's finalizers. A program that
 * dies without running them would leave it behind; this small shell process waits for that, and cleans up.
 */
import { Effect, type Scope } from "effect"
import { spawn } from "node:child_process"
import { EmbeddedPostgresError } from "./error.ts"
import type { Home } from "./home.ts"
import * as Processes from "./processes.ts"

// Its input names the process to stop, and ends when the program does. Temporary data is always cleaned up. A server
// on durable data is stopped only if the guard was signalled too: after a `kill -9` it stays, to be adopted.
const script = `
temporary=$1 stop=$1 pid= name=
trap 'stop=yes woken=yes' INT TERM HUP QUIT
echo ready
while :; do
  woken=
  if read -r first second; then pid=$first name=$second; elif [ -z "$woken" ]; then break; fi
done
if [ "$name" = initdb ]; then stop=yes; fi
if [ -n "$stop" ] && [ -n "$pid" ]; then
  kill -INT "$pid"
  while kill -0 "$pid" && ! grep -q '^State:.Z' "/proc/$pid/status"; do sleep 0.05; done
fi
if [ -n "$temporary" ]; then rm -rf "$temporary"; fi
`

export interface Guard {
  readonly pid: number
  /** Names the process to stop if the program dies, or none. */
  readonly watch: (pid: number | undefined, name?: "initdb" | "postgres") => void
}

export const start: (home: Home) => Effect.Effect<Guard, EmbeddedPostgresError, Scope.Scope> = Effect.fnUntraced(
  function* (home: Home) {
    const child = spawn("/bin/sh", ["-c", script, "foldstream-postgres-guard", home.temporary ? home.directory : ""], {
      cwd: "/",
      detached: home.temporary,
      stdio: ["pipe", "pipe", "ignore"]
    })
    // If the guard is killed, the finalizers still do its work.
    child.stdin.on("error", () => {})
    const onExit = () => void child.kill("SIGTERM")
    process.once("exit", onExit)
    yield* Effect.addFinalizer(() =>
      Effect.suspend(() => {
        process.off("exit", onExit)
        child.stdin.end()
        return child.pid === undefined ? Effect.void : Processes.awaitExit(child.pid, 10_000)
      })
    )
    const pid = yield* Effect.callback<number, EmbeddedPostgresError>((resume) => {
      const fail = (why: string) => {
        const message = `The embedded Postgres could not run /bin/sh: ${why}. Check that it works, and try again.`
        resume(Effect.fail(new EmbeddedPostgresError({ reason: "StartFailed", message })))
      }
      child.on("error", (error) => fail(error.message))
      child.once("exit", (code, signal) => fail(`it ended with ${signal ?? code}`))
      child.stdout.once("data", () => child.pid !== undefined && resume(Effect.succeed(child.pid)))
    })
    const watch: Guard["watch"] = (target, name = "postgres") =>
      void child.stdin.write(target === undefined ? "\n" : `${target} ${name}\n`)
    return { pid, watch }
  },
  Effect.uninterruptible
)
