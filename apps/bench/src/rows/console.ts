/** What the console's views ask of the store, on a log of a million events. */
import { Effect, Redacted, Stream } from "effect"
import type { EventStore } from "foldstream"
import { Admin } from "foldstream/admin"
import { PostgresStore } from "foldstream/postgres"
import { fill, freshDatabase } from "../database.ts"
import { Meter } from "../domain.ts"
import { median, range, type Row, seconds, single } from "../measure.ts"

const newest = (filter: Admin.LogOptions) =>
  Stream.runDrain(Admin.log({ ...filter, direction: "backwards", limit: 51 }))

const views: Record<string, Effect.Effect<unknown, unknown, EventStore>> = {
  status: Admin.status,
  log: newest({}),
  "old page": newest({ upTo: 1000 }),
  "by stream": newest({ stream: "meter-7" }),
  "by category": newest({ category: "meter" }),
  "by type": newest({ type: "Measured" }),
  "by tag": newest({ tag: "meter:7" }),
  "by category and absent type": newest({ category: "meter", type: "Absent" }),
  "by type and absent category": newest({ category: "absent", type: "Measured" }),
  chain: Admin.chain("request-7"),
  streams: Admin.streams({ after: "meter-5", limit: 51 }),
  "state at version 500": Admin.stateAt(Meter, "7", 500)
}

export const slowestView: Row = Effect.gen(function* () {
  const database = yield* freshDatabase()
  return yield* Effect.gen(function* () {
    yield* fill(database, 1_000_000, 1000, "'request-' || n / 5")
    const millis: Record<string, number> = {}
    for (const [name, view] of Object.entries(views))
      millis[name] = 1000 * median(yield* Effect.forEach(range(5), () => seconds(view)))
    return [single("ms for the slowest view", Math.max(...Object.values(millis)), millis)]
  }).pipe(Effect.provide(PostgresStore.layer({ url: Redacted.make(database.url) })))
})
