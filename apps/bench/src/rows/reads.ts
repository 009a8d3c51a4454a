import { Deferred, Effect } from "effect"
import { Snapshot } from "foldstream"
import { both, enter, type Entrant } from "../contenders.ts"
import type { Database } from "../database.ts"
import { add, Meter, none, type Payload, payload, totalsOf } from "../domain.ts"
import { compare, expectEqual, interleave, range, type Row, seconds, sustain } from "../measure.ts"

export const write = ({ append }: Entrant, id: string, count: number): Effect.Effect<void, unknown> =>
  Effect.forEach(
    range(Math.ceil(count / 1000)),
    (page) => append(id, page * 1000, range(Math.min(1000, count - page * 1000), page * 1000).map(payload)),
    { discard: true }
  )

const folding =
  ({ fold }: Entrant, id: string, count: number) =>
  () =>
    Effect.map(
      sustain(1, () => Effect.flatMap(fold(id), (state) => expectEqual("The state", state, totalsOf(count)))),
      ({ rate }) => rate
    )

/** The limit: the data column alone, in one query, parsed and not validated. */
const selecting =
  ({ sql }: Database, count: number) =>
  () =>
    Effect.map(
      sustain(1, () =>
        Effect.flatMap(
          Effect.promise(() => sql<Array<{ data: Payload }>>`select data from foldstream.events order by position`),
          (rows) =>
            expectEqual(
              "The rows",
              rows.reduce((state, { data }) => add(state, data), none),
              totalsOf(count)
            )
        )
      ),
      ({ rate }) => rate * count
    )

export const fold: Row = Effect.gen(function* () {
  const count = 10_000
  const { foldstream, peer } = yield* both(
    (entrant) =>
      Effect.as(Effect.andThen(write(entrant, "long", count), entrant.database.run("vacuum analyze")), entrant),
    { cacheSize: 0 }
  )
  const events = (entrant: Entrant) => () => Effect.map(folding(entrant, "long", count)(), (loads) => loads * count)
  return [
    compare(
      "events/s",
      "Emmett",
      yield* interleave({
        foldstream: events(foldstream),
        peer: events(peer),
        SELECT: selecting(foldstream.database, count)
      })
    )
  ]
})

export const catchUp: Row = Effect.gen(function* () {
  const count = 200_000
  const { foldstream, peer } = yield* both(
    Effect.fnUntraced(function* (entrant, name) {
      yield* write(entrant, "long", count)
      if (name === "peer")
        yield* entrant.database.run(
          "create index on emt_messages (transaction_id, global_position); create index on emt_messages (global_position)"
        )
      return yield* Effect.as(entrant.database.run("vacuum analyze"), entrant)
    })
  )
  const reading = ({ consume }: Entrant) =>
    Effect.fnUntraced(function* () {
      const done = Deferred.makeUnsafe<void>()
      let state = none
      yield* Effect.forkScoped(
        consume((data) => (state = add(state, data)).count === count && Deferred.doneUnsafe(done, Effect.void), true)
      )
      const took = yield* seconds(Effect.timeout(Deferred.await(done), "2 minutes"))
      yield* expectEqual("The events read", state, totalsOf(count))
      return count / took
    }, Effect.scoped)
  return [
    compare(
      "events/s",
      "Emmett",
      yield* interleave(
        { foldstream: reading(foldstream), peer: reading(peer), SELECT: selecting(foldstream.database, count) },
        3
      )
    )
  ]
})

/** Cold loads of a stream of 100,000 events with a snapshot, at its oldest, against one of 100 without. */
export const snapshot: Row = Effect.gen(function* () {
  const long = yield* enter("foldstream", { cacheSize: 0, snapshots: [Snapshot.of(Meter, { version: 1 })] })
  const short = yield* enter("foldstream", { cacheSize: 0 })
  yield* write(short, "short", 100)
  yield* write(long, "long", 99_901)
  yield* long.fold("long")
  yield* long.append("long", 99_901, range(99, 99_901).map(payload))
  return [
    compare(
      "loads/s",
      "100 events",
      yield* interleave({ foldstream: folding(long, "long", 100_000), peer: folding(short, "short", 100) })
    )
  ]
})
