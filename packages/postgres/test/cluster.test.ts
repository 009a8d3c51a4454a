import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Redacted, Stream } from "effect"
import { EventStore, Processors } from "foldstream"
import { PostgresSql, PostgresStore } from "foldstream/postgres"
import { waitForCondition } from "foldstream/testing"
import { freshDatabase, fromSource, launch } from "../../../apps/demo/test/processes.ts"
import { Counted, Counts } from "./clusterNode.ts"

const until = <E, R>(condition: Effect.Effect<boolean, E, R>) =>
  waitForCondition(Effect.delay(condition, "50 millis"), "40 seconds")

it(
  "killing and freezing owners under load loses and repeats nothing in a projection, and a reactor sees it all",
  { timeout: 120_000 },
  async () => {
    const DATABASE_URL = await freshDatabase()
    const start = () => launch(fromSource("packages/postgres/test/clusterNode.ts"), { DATABASE_URL }).pid

    await Effect.gen(function* () {
      const store = yield* EventStore
      yield* PostgresSql.query((sql) => sql`create table handled (id uuid)`)
      /** Waits until exactly these processes own partitions of both processors, and all of those have moved on. */
      const workingOn = Effect.fnUntraced(function* (pids: Array<number>) {
        const wanted = pids.map(String).sort().join()
        const owners = ({ partitions }: Processors.Status) =>
          [...new Set(partitions.map(({ owner }) => owner?.split("-")[0] ?? "none"))].sort().join()
        const head = yield* store.head
        yield* until(
          Effect.map(
            Processors.list,
            (all) => all.length === 2 && all.every((status) => owners(status) === wanted && status.position > head)
          )
        )
      })

      const [a, b, c] = [start(), start(), start()]
      let n = 0
      const append = Effect.suspend(() =>
        store.append({
          stream: `key-${n++ % 30}`,
          expectedVersion: "any",
          events: [Counted.make({}), Counted.make({})]
        })
      )
      const load = yield* append.pipe(
        Effect.uninterruptible,
        Effect.delay("5 millis"),
        Effect.repeat({ times: 20_000 }),
        Effect.forkChild
      )
      yield* workingOn([a, b, c])

      const wake = Effect.sync(() => process.kill(b, "SIGCONT"))
      process.kill(a, "SIGKILL")
      process.kill(b, "SIGSTOP")
      yield* Effect.ensuring(workingOn([c]), wake)
      yield* workingOn([b, c])
      process.kill(c, "SIGKILL")
      yield* workingOn([b])
      yield* Fiber.interrupt(load)

      const events = yield* Stream.runCollect(store.read())
      const atLeast = events.at(-1)!.position
      for (const [stream, own] of Map.groupBy(events, ({ stream }) => stream)) {
        expect((yield* Counts.get(stream.slice(4), { atLeast, timeout: "30 seconds" })).state, stream).toBe(own.length)
      }
      yield* until(Effect.map(Processors.status("noting"), ({ lag }) => lag === 0))
      const handled = yield* PostgresSql.query((sql) => sql`select distinct id from handled order by 1`)
      expect(handled.map(({ id }) => id)).toEqual(events.map(({ id }) => id).sort())
    }).pipe(
      Effect.provide(PostgresStore.layer({ url: Redacted.make(DATABASE_URL), lease: "1500 millis" })),
      Effect.runPromise
    )
  }
)
