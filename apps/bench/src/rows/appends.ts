import { Effect } from "effect"
import { once } from "node:events"
import { both, enter, type Entrant, openStore } from "../contenders.ts"
import { Meter, payload, Tagged } from "../domain.ts"
import { compare, interleave, range, type Row, seconds, sustain } from "../measure.ts"
import * as Task from "../task.ts"

const writing =
  (writers: number, size: number) =>
  ({ append, verify }: Entrant) =>
    Effect.succeed(
      Effect.fnUntraced(function* (round: number) {
        const { rate, counts } = yield* sustain(writers, (writer, index) =>
          append(`${round}.${writer}`, index * size, range(size, index * size).map(payload))
        )
        yield* verify(`${round}.`, counts.reduce((a, b) => a + b) * size)
        return rate * size
      })
    )

const appends = (writers: number, size: number): Row =>
  Effect.map(
    Effect.flatMap(both(writing(writers, size)), (rounds) => interleave(rounds)),
    (figures) => [compare("events/s", "Emmett", figures)]
  )

export const one: Row = appends(1, 1)
export const many: Row = appends(64, 1)

/** The limit: COPY into the same table, with its indexes and with no checks. */
const copying = Effect.gen(function* () {
  const { database, verify } = yield* enter("foldstream")
  const count = 30_000
  return Effect.fnUntraced(function* (round: number) {
    const line = (n: number) =>
      [
        round * count + n + 1,
        n + 1,
        "now",
        `${`${round * count + n}`.padStart(32, "0")}`,
        1,
        200,
        `meter-${round}.`,
        "Measured",
        "{}",
        JSON.stringify(payload(n)),
        "{}",
        "\\N\n"
      ].join("\t")
    const text = range(count).map(line).join("")
    const took = yield* seconds(
      Effect.promise(async () =>
        once((await database.sql`copy foldstream.events from stdin`.writable()).end(text), "finish")
      )
    )
    yield* verify(`${round}.`, count)
    return count / took
  })
})

export const bulk: Row = Effect.gen(function* () {
  return [compare("events/s", "Emmett", yield* interleave({ ...(yield* both(writing(8, 100))), COPY: yield* copying }))]
})

/** Two tags on each event, and a condition on one of them. */
export const tagged: Row = Effect.gen(function* () {
  const [plain, entrant] = [yield* enter("foldstream"), yield* enter("foldstream")]
  const store = yield* openStore(entrant.database.url)
  const append: Entrant["append"] = (id, expectedVersion, [data]) =>
    store.append(
      { stream: Meter.stream(id), expectedVersion, events: [Tagged.make({ ...data!, sensor: `${id}.${data!.n}` })] },
      { condition: { query: [{ types: [Tagged.type], tags: [`sensor:${id}.${data!.n}`] }] } }
    )
  const figures = yield* interleave({
    foldstream: yield* writing(64, 1)({ ...entrant, append }),
    peer: yield* writing(64, 1)(plain)
  })
  return [compare("events/s", "no tags", figures)]
})

export const slowCommit: Row = Effect.gen(function* () {
  const rounds = yield* both(
    Effect.fnUntraced(function* ({ database: { url }, verify }, name) {
      const writers = yield* Effect.forEach(
        range(8),
        () => Effect.tap(Task.start("writer", { name, url }), ({ next }) => next()),
        { concurrency: 2 }
      )
      return Effect.fnUntraced(function* (round: number) {
        const write = ({ send, next }: Task.Peer, writer: number) =>
          Effect.andThen(send(`${round}.${writer}`), next<{ rate: number; counts: [number] }>())
        const done = yield* Effect.forEach(writers, write, { concurrency: "unbounded" })
        yield* verify(
          `${round}.`,
          done.reduce((sum, { counts }) => sum + counts[0], 0)
        )
        return done.reduce((sum, { rate }) => sum + rate, 0)
      })
    }),
    {},
    "commit_delay = 2000",
    "commit_siblings = 0"
  )
  return [compare("appends/s", "Emmett", yield* interleave(rounds))]
})
