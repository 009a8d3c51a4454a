/** One process of processes.system.test.ts. It notes each piece of work in a table, and hangs in the one named `HANG`. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer, Schema } from "effect"
import { Flow } from "foldstream/flows"
import { PostgresSql, PostgresStore } from "foldstream/postgres"
import { PostgresFlowStorage } from "../src/postgres.ts"
import { Approved, handlers, Publish, Uploaded } from "./domain.ts"

const woken = new Promise<void>((resolve) => process.once("SIGCONT", () => resolve()))

const work = Effect.fnUntraced(function* (name: string) {
  // An interruption would cancel the query, which can crash PgBouncer 1.18.
  yield* Effect.uninterruptible(PostgresSql.query((sql) => sql`insert into work (name) values (${name})`))
  if (process.env.HANG === name) yield* Effect.promise(() => woken)
  return process.pid
}, Effect.orDie)

const Review = Flow.make("review", {
  start: Uploaded,
  events: [Approved],
  commands: [Publish],
  run: Effect.fnUntraced(function* (_, flow) {
    const step = (name: string) => flow.step(name, work(name), { result: Schema.Int })
    const pids = yield* Effect.all([step("inspect"), step("thumbnail")], { concurrency: 2 })
    yield* flow.waitFor("verdict", [Approved])
    yield* flow.send("publish", Publish, { id: flow.key, note: pids.join() })
  })
})

// The command's event has committed by the time that this handler hangs.
Review.layer({ Publish: (payload) => Effect.andThen(handlers.Publish(payload), work("publish")) }).pipe(
  Layer.provide(PostgresFlowStorage.layer),
  // Fewer connections than the pooler has, since a frozen node keeps those that it is using.
  Layer.provide(PostgresStore.layerConfig({ poolSize: 4, nodeName: `${process.pid}`, lease: "1500 millis" })),
  Layer.launch,
  Effect.orDie,
  NodeRuntime.runMain
)
