/** What happens as the store grows. */
import { Effect } from "effect"
import { EventStore, Processors } from "foldstream"
import { enter, type Entrant, openStore } from "../contenders.ts"
import { fill } from "../database.ts"
import { Measured, payload, readings } from "../domain.ts"
import {
  compare,
  expectEqual,
  interleave,
  median,
  percentile,
  range,
  type Row,
  seconds,
  single,
  sustain
} from "../measure.ts"
import * as Task from "../task.ts"

/** A store whose streams have 100 events each, unless it is told otherwise. */
const filled = (count: number, streams = count / 100) =>
  Effect.tap(enter("foldstream", { cacheSize: 0 }), ({ database }) => fill(database, count, streams))

const heldWhileReading = (what: "log" | "stream", { database: { url } }: Entrant, count: number) =>
  Effect.scoped(Effect.flatMap(Task.start("reader", { url, what, count }), ({ next }) => next<number>()))

/** Each ratio is the speed at 1,000,000 events over that at 100,000. */
export const growth: Row = Effect.gen(function* () {
  const sized = Effect.fnUntraced(function* (count: number) {
    const entrant = yield* filled(count)
    const held = yield* heldWhileReading("log", entrant, count)
    return {
      ...entrant,
      held,
      store: yield* openStore(entrant.database.url),
      pick: (index: number) => (index * 7919) % (count / 100)
    }
  })
  const [small, large] = [yield* sized(100_000), yield* sized(1_000_000)]
  const versus = (id: string, step: (on: typeof small, index: number) => Effect.Effect<unknown, unknown>) => {
    const rate = (on: typeof small) => (round: number) =>
      Effect.map(
        sustain(1, (_, index) => step(on, round * 100_000 + index), 700),
        ({ rate }) => rate
      )
    return Effect.map(interleave({ foldstream: rate(large), peer: rate(small) }), (figures) => ({
      ...compare("a second", "100,000 events", figures),
      id
    }))
  }
  const events = [Measured.make(payload(0))]
  return [
    yield* versus("growth-read", ({ fold, pick }, index) =>
      Effect.flatMap(fold(`${pick(index)}`), ({ count }) => expectEqual("The stream's length", count, 100))
    ),
    yield* versus("growth-tag-check", ({ store, pick }, index) =>
      Effect.flatMap(
        Effect.flip(
          store.append(
            { stream: "meter-none", expectedVersion: 0, events },
            { condition: { query: [{ tags: [`meter:${pick(index)}`] }] } }
          )
        ),
        ({ _tag }) => expectEqual("The verdict", _tag, "ConditionFailed")
      )
    ),
    yield* versus("growth-append", ({ store, pick }, index) =>
      Effect.flatMap(store.append({ stream: `meter-${pick(index)}`, expectedVersion: "any", events }), ({ version }) =>
        expectEqual("The version is past 100", version > 100, true)
      )
    ),
    {
      ...compare("MB held", "100,000 events", { foldstream: [large.held], peer: [small.held] }, "less"),
      id: "growth-catch-up-memory"
    }
  ]
})

/** The most that a fold with no snapshot holds, for a stream of 500,000 events and one of 50,000. */
export const foldMemory: Row = Effect.gen(function* () {
  const held = (count: number) =>
    Effect.flatMap(filled(count, 1), (entrant) => heldWhileReading("stream", entrant, count))
  return [
    compare("MB held", "50,000 events", { foldstream: [yield* held(500_000)], peer: [yield* held(50_000)] }, "less")
  ]
})

/** 1,000,000 events over 10,000 keys. Each round deploys a higher version in a new process, while this one keeps reading. */
export const rebuild: Row = Effect.gen(function* () {
  const [count, keys] = [1_000_000, 10_000]
  const { url } = (yield* filled(count, keys)).database
  const reads: Array<number> = []
  const memories: Array<readonly [start: number, peak: number]> = []
  const round = Effect.fnUntraced(function* (index: number) {
    const version = index + 1
    const { get } = readings(version)
    const owner = yield* Task.start("projector", { url, version })
    const start = yield* owner.next<number>()
    const took = yield* seconds(
      Effect.gen(function* () {
        yield* Effect.andThen(owner.send("start"), owner.next())
        while ((yield* Processors.status("readings")).building !== undefined) {
          reads.push(yield* seconds(get("1")))
          yield* Effect.sleep(100)
        }
      })
    )
    const states = yield* Effect.forEach(range(keys), (key) => get(`${key}`), { concurrency: 500 })
    yield* expectEqual("The version", (yield* Processors.status("readings")).name, `readings@${version}`)
    yield* expectEqual(
      "The states",
      states.every(({ state: { count, sum } }, key) => count === 100 && sum === key * 100 + 4950 * keys),
      true
    )
    memories.push([start, yield* Effect.andThen(owner.send("memory"), owner.next<number>())])
    return count / took
  }, Effect.scoped)
  const { rate } = yield* Effect.provideServiceEffect(interleave({ rate: round }, 3), EventStore, openStore(url))

  return [
    single("events/s", median(rate), {
      "resident MB at the start": median(memories.map(([start]) => start)),
      "at the highest peak": Math.max(...memories.map(([, peak]) => peak)),
      "slowest read ms": percentile(reads, 1) * 1000
    })
  ]
})

/** From `kill -9` of a projection's owner until another process has handled a new event. */
export const takeover: Row = Effect.gen(function* () {
  const {
    database: { url },
    append
  } = yield* enter("foldstream")
  const start = Effect.tap(Task.start("projector", { url, version: 1 }), ({ send, next }) =>
    Effect.all([next(), send("start"), next()])
  )
  const handled = (n: number) =>
    Effect.andThen(append("1", n, [payload(n)]), readings(1).get("1", { atLeast: n + 1, timeout: "30 seconds" }))
  const times = yield* Effect.gen(function* () {
    let owner = yield* Effect.tap(start, handled(0))
    const times: Array<number> = []
    for (const n of range(5, 1)) {
      const successor = yield* start
      times.push(yield* seconds(Effect.andThen(owner.kill, handled(n))))
      owner = successor
    }
    return times
  }).pipe(Effect.provideServiceEffect(EventStore, openStore(url)))
  return [single("seconds", median(times), { slowest: Math.max(...times) })]
})
