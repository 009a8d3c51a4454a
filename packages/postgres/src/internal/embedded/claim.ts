/** Keeps a second program out of a directory for as long as the first one lives. */
import { Effect, Option, Schema, type Scope } from "effect"
import { randomInt, randomUUID } from "node:crypto"
import * as Fs from "node:fs"
import * as Path from "node:path"
import { EmbeddedPostgresError, inDirectory } from "./error.ts"
import * as Files from "./files.ts"
import type { Home } from "./home.ts"
import * as Processes from "./processes.ts"

const Holders = Schema.fromJsonString(Schema.Array(Schema.Struct({ pid: Schema.Int, started: Schema.String })))
const claimName = /^claim-[\da-f-]{36}$/

/** Long enough for a program that is shutting down to hand over to its successor. */
const patienceMillis = 1500

const liveHolder = (file: string): number | undefined => {
  const holders = Option.getOrElse(Schema.decodeUnknownOption(Holders)(Files.readIfPresent(file)), () => [])
  return holders.find(({ pid, started }) => Processes.inspect(pid)?.started === started)?.pid
}

/**
 * Writes a claim, then looks for others, and returns the pid of a rival. Of two racing programs at least one sees the
 * other and withdraws. Claims never share a name, so clearing a dead one cannot remove a live one.
 */
const attempt = (file: string, pids: ReadonlyArray<number>): number | undefined => {
  const directory = Path.dirname(file)
  Files.replace(file, JSON.stringify(pids.map((pid) => ({ pid, started: Processes.inspect(pid)?.started ?? "" }))))
  for (const name of Fs.readdirSync(directory)) {
    if (!claimName.test(name) || name === Path.basename(file)) continue
    const other = Path.join(directory, name)
    const rival = liveHolder(other)
    if (rival !== undefined) {
      Files.remove(file)
      return rival
    }
    Files.remove(other)
  }
  return undefined
}

/** Holds the directory until the Scope closes, or until all of `pids` have died. */
export const acquire: (
  home: Home,
  pids: ReadonlyArray<number>
) => Effect.Effect<void, EmbeddedPostgresError, Scope.Scope> = Effect.fnUntraced(function* (
  { directory }: Home,
  pids: ReadonlyArray<number>
) {
  const deadline = performance.now() + patienceMillis
  while (true) {
    const file = Path.join(directory, `claim-${randomUUID()}`)
    const rival = yield* Effect.acquireRelease(
      inDirectory(directory, () => attempt(file, pids)),
      () => Effect.sync(() => Files.remove(file))
    )
    if (rival === undefined) return
    if (performance.now() > deadline) {
      return yield* new EmbeddedPostgresError({
        reason: "DirectoryInUse",
        message: `Process ${rival} is using the embedded Postgres in ${directory}. Stop it, or choose another directory.`
      })
    }
    yield* Processes.pause(randomInt(20, 120))
  }
})
