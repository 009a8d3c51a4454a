/** One process of cluster.test.ts: a counting projection and a reactor that notes each event in a table. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer, Schema } from "effect"
import { Event, Projection, Reactor } from "foldstream"
import { PostgresSql, PostgresStore } from "foldstream/postgres"

export const Counted = Event.make("Counted", {})

export const Counts = Projection.make("counts", {
  events: [Counted],
  partitions: 3,
  state: Schema.Int,
  initial: 0,
  evolve: { Counted: (count) => count + 1 }
})

const noting = Reactor.layer("noting", {
  events: [Counted],
  partitions: 3,
  handlers: { Counted: (_, { id }) => PostgresSql.query((sql) => sql`insert into handled values (${id})`) }
})

if (import.meta.main) {
  Layer.merge(Counts.layer, noting).pipe(
    Layer.provide(PostgresStore.layerConfig({ nodeName: `${process.pid}`, lease: "1500 millis" })),
    Layer.launch,
    Effect.orDie,
    NodeRuntime.runMain
  )
}
