/**
 * Keeps Postgres and the run's files, and removes both when the harness goes, however it goes. Each message asks for an
 * immediate shutdown, and is answered after the recovery.
 */
import { type Cause, Effect, Queue, Redacted, Schedule } from "effect"
import { EmbeddedPostgres } from "foldstream/postgres/embedded"
import { chmodSync, mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"

/** A node that has yet to notice the end may still be writing there. */
const removing = (path: string) => Effect.sync(() => rmSync(path, { recursive: true, force: true, maxRetries: 10 }))

const isRunning = (pid: number): boolean => {
  try {
    return process.kill(pid, 0)
  } catch {
    return false
  }
}

const keep = Effect.gen(function* () {
  const requests = yield* Queue.unbounded<unknown, Cause.Done>()
  process.on("message", (message) => Queue.offerUnsafe(requests, message))
  process.on("disconnect", () => Queue.endUnsafe(requests))
  if (!process.connected) return

  const directory = mkdtempSync(join(tmpdir(), "foldstream-faults-"))
  // Under root, the server runs as another user.
  chmodSync(directory, 0o711)
  const used = new Set([directory])
  yield* Effect.addFinalizer(() => Effect.forEach(used, removing))

  const untilCrash = Effect.gen(function* () {
    // The server's end of a black-holed connection stays open.
    const settings = { max_connections: 400 }
    const server = yield* EmbeddedPostgres.start({ directory: join(directory, "postgres"), settings })
    used.add(server.directory)
    process.send?.({ url: Redacted.value(server.url), directory }, () => {})
    yield* Queue.take(requests)
    const pid = Number.parseInt(readFileSync(join(server.directory, "data", "postmaster.pid"), "utf8"))
    // What `pg_ctl stop --mode immediate` sends.
    process.kill(pid, "SIGQUIT")
    yield* Effect.repeat(Effect.void, { while: () => isRunning(pid), schedule: Schedule.spaced("10 millis") })
  })
  yield* Effect.catchTag(Effect.forever(Effect.scoped(untilCrash)), "Done", () => Effect.void)
})

await Effect.runPromise(Effect.scoped(keep))
