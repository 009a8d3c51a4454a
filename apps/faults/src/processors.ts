/** What every node runs beside the API and its keyed projection. */
import { Effect, Layer, Schema } from "effect"
import { Command, EventStore, type Failure, Process, Reactor, SqlProjection } from "foldstream"
import { PostgresSql } from "foldstream/postgres"
import { openSync, writeSync } from "node:fs"
import { allEvents, Journal, Rang, ReminderSet } from "./domain.ts"

/** The table has no key, so that a repeat shows. */
const Mirror = SqlProjection.make("mirror", {
  events: allEvents,
  handle: (events) =>
    PostgresSql.query((sql) => sql`insert into mirror select unnest(${events.map(({ id }) => id)}::uuid[])`)
})

const Ring = Command.make("Ring", { payload: { op: Schema.String } })

const Reminders = Process.make("reminders", {
  events: [ReminderSet],
  commands: [Ring],
  key: ({ data }) => data.op,
  state: Schema.Null,
  initial: null,
  react: { ReminderSet: (_, data) => ({ actions: [Process.deadline("ring", { after: "200 millis" }, Ring, data)] }) }
}).layer({
  // At any version and with no check of its own, so that only the timer keeps it from ringing twice.
  Ring: (data) =>
    EventStore.use((store) =>
      store.append({ stream: Journal.stream("rings"), expectedVersion: "any", events: [Rang.make(data)] })
    )
})

/** Its side effect is a line in a file, which outlasts a `kill -9`. */
const audit = (path: string) => {
  const file = openSync(path, "a")
  const note = (_: unknown, { id }: { readonly id: string }) => Effect.sync(() => writeSync(file, `${id}\n`))
  return Reactor.layer("audit", {
    events: allEvents,
    key: ({ stream }) => stream,
    partitions: 2,
    handlers: { Moved: note, Claimed: note, Noted: note, ReminderSet: note, Rang: note }
  })
}

export const layer = (auditFile: string): Layer.Layer<never, Failure, EventStore | PostgresSql.Pool> =>
  Layer.mergeAll(Mirror.layer, Reminders, audit(auditFile))
