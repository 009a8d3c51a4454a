/** Keeps a second program out of a directory for as long as the first one lives. */
import { Effect, Option, Schema, type Scope } from "effect"
import { randomInt, randomUUID } from "node:crypto"
import * as Fs from "node:fs"
import * as Path from "node:path"
import { EmbeddedPostgresError, inDirectory } from "./error.ts"
import * as Files from "./files.ts"
import type { Guard } from "./guard.ts"
import type { Home } from "./home.ts"
import * as Processes from "./processes.ts"

const Holder = Schema.Struct({ role: Schema.Literals(["program", "guard"]), pid: Schema.Int, started: Schema.String })
type Holder = typeof Holder.Type
const Holders = Schema.fromJsonString(Schema.Array(Holder))
const claimName = /^claim-[\da-f-]{36}$/

/** A live program gets a moment to hand over. A guard on its own is cleaning up after a dead one, and will finish. */
const patienceMillis = { program: 1500, guard: 60_000 }

const holder = (role: Holder["role"], pid: number): Holder => ({
  role,
  pid,
  started: Processes.inspect(pid)?.started ?? ""
})

const liveHolder = (file: string): Holder | undefined => {
  const holders = Option.getOrElse(Schema.decodeUnknownOption(Holders)(Files.readIfPresent(file)), () => [])
  return holders.find(({ pid, started }) => Processes.inspect(pid)?.started === started)
}

/**
 * Writes a claim, then looks for others, and returns a rival. Of two racing programs at least one sees the
 * other and withdraws. Claims never share a name, so clearing a dead one cannot remove a live one.
 */
const attempt = (file: string, holders: ReadonlyArray<Holder>): Holder | undefined => {
  const directory = Path.dirname(file)
  Files.replace(file, JSON.stringify(holders))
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

/** Holds the directory until the Scope closes, or until this program and its guard have both died. */
export const acquire: (home: Home, guard: Guard) => Effect.Effect<void, EmbeddedPostgresError, Scope.Scope> =
  Effect.fnUntraced(function* ({ directory }: Home, guard: Guard) {
    const holders = [holder("program", process.pid), holder("guard", guard.pid)]
    const since = performance.now()
    while (true) {
      const file = Path.join(directory, `claim-${randomUUID()}`)
      const rival = yield* Effect.acquireRelease(
        inDirectory(directory, () => attempt(file, holders)),
        () => Effect.sync(() => Files.remove(file))
      )
      if (rival === undefined) return
      if (performance.now() - since > patienceMillis[rival.role]) {
        return yield* new EmbeddedPostgresError({
          reason: "DirectoryInUse",
          message: `Process ${rival.pid} is using the embedded Postgres in ${directory}. Stop it, or choose another directory.`
        })
      }
      yield* Processes.pause(randomInt(20, 120))
    }
  })
