/** Subscriptions. Each ends on a last event, which proves that nothing else came without waiting for it. */
import { type RecordedEvent, Store, StoreError } from "#core"
import { Effect, Fiber, Stream } from "effect"
import { assert } from "vitest"
import { closable } from "../internal/scopes.ts"
import { waitForCondition } from "../transport/helpers.ts"
import { type Cases, type Instance, requirement } from "./context.ts"
import { background, dataOf, everything, expectFailure, note, notes, puller, race, range } from "./helpers.ts"
import { until, write } from "./helpers.ts"
import { appendSamples, selections } from "./readCases.ts"
import { swappable } from "./swappable.ts"

const finish = (store: Instance) => store.append(write("end-1", [note("end")]))
const isEnd = ({ data }: RecordedEvent): boolean => data === "end"
const untilEnd = (next: Effect.Effect<RecordedEvent, unknown>) =>
  Effect.map(until(next, isEnd), (events) => events.slice(0, -1).map(({ data }) => data))

export const subscriptionCases: Cases = [
  requirement("no gap, no repeat: a subscription goes from history to live", function* ({ store, open }) {
    const writer = yield* open()
    yield* writer.append(write("s-1", notes(3)))
    const next = yield* puller(store.subscribe())
    assert.strictEqual((yield* next).data, 0)
    // These commit after the history was read, and before the subscriber asks for more.
    yield* writer.append(write("s-1", notes(3, 3)))
    yield* writer.append(write("s-1", notes(3, 6)))
    yield* finish(writer)
    assert.deepEqual(yield* untilEnd(next), range(8, 1))
  }),

  requirement("no gap, no repeat: subscribers that join amid racing writers all get the log", function* (fixture) {
    const stores = [fixture.store, yield* fixture.open()]
    const subscribers: Array<Effect.Effect<RecordedEvent, unknown>> = []
    const { lost } = yield* race(stores, 6, (store, writer) =>
      Effect.forEach(
        range(20),
        Effect.fnUntraced(function* (n) {
          yield* store.append(write(`s-${writer}`, notes(2, writer * 100 + n * 2)))
          if (n === writer * 3) subscribers.push(yield* background(store.subscribe()))
        })
      )
    )
    assert.isEmpty(lost)
    const log = yield* dataOf(fixture.store.read())
    yield* finish(fixture.store)
    assert.lengthOf(log, 240)
    for (const next of subscribers) assert.deepEqual(yield* untilEnd(next), log)
  }),

  requirement("no gap, no repeat: a subscription resumes on another instance", function* ({ store, open }) {
    yield* store.append(write("s-1", notes(5)))
    const cursor = (yield* Stream.runCollect(Stream.take(store.subscribe(), 2)))[1]!
    yield* finish(store)
    const other = yield* open()
    for (const after of [cursor, cursor.position]) {
      assert.deepEqual(yield* untilEnd(yield* puller(other.subscribe({ after }))), [2, 3, 4])
    }
  }),

  requirement("no gap, no repeat: a subscription outlasts an outage and lost signals", function* ({ store }) {
    const { log, signals } = store.storage
    let [down, refused] = [false, 0]
    const read: typeof log.read = (range) =>
      Effect.suspend(() =>
        down && ++refused > 0 ? new StoreError({ reason: "Unavailable", message: "an outage" }) : log.read(range)
      )
    const deaf = { ...store.storage, log: { ...log, read }, signals: { ...signals, listen: () => Effect.void } }
    const next = yield* background((yield* Store.make(deaf, { pollInterval: "20 millis" })).subscribe())
    yield* store.append(write("s-1", [note(0)]))
    assert.strictEqual((yield* next).data, 0)
    down = true
    yield* store.append(write("s-1", notes(2, 1)))
    yield* waitForCondition(() => refused > 0)
    down = false
    yield* finish(store)
    assert.deepEqual(yield* untilEnd(next), [1, 2])
  }),

  requirement("a commit on one instance wakes a subscriber on another, with no poll", function* ({ store, open }) {
    const next = yield* background((yield* open({ pollInterval: "1 hour" })).subscribe())
    for (const n of range(5)) {
      yield* store.append(write("s-1", [note(n)]))
      assert.strictEqual((yield* next).data, n)
    }
  }),

  requirement("bounded: a slow subscriber holds up nobody, and misses nothing", function* ({ store }) {
    yield* store.append(write("s-1", [note("first")]))
    const [slow, fast] = [yield* puller(store.subscribe()), yield* background(store.subscribe())]
    yield* Effect.all([slow, fast])
    // More than the subscribers of one instance share in memory.
    for (const n of range(6)) yield* store.append(write("s-1", notes(1000, n * 1000)))
    yield* finish(store)
    assert.deepEqual(yield* untilEnd(fast), range(6000))
    assert.deepEqual(yield* untilEnd(slow), range(6000))
  }),

  requirement("a subscription's filter selects the same events in history and live", function* ({ store }) {
    yield* appendSamples(store)
    yield* finish(store)
    const subscribers = yield* Effect.forEach(selections, ([query]) =>
      background(store.subscribe({ query: [...query, { streams: ["end-1"] }] }))
    )
    const expectSelections = Effect.forEach(selections, ([query, selected], n) =>
      Effect.map(untilEnd(subscribers[n]!), (data) => assert.deepEqual(data, selected, JSON.stringify(query)))
    )
    yield* expectSelections
    yield* appendSamples(store)
    yield* finish(store)
    yield* expectSelections
  }),

  requirement("a cursor from a replaced or rewound store fails with CursorLost", function* ({ store, elsewhere }) {
    const former = yield* elsewhere
    yield* former.append(write("s-1", notes(3)))
    yield* store.append(write("s-1", notes(2)))
    const [replaced, , rewound] = yield* everything(former)
    for (const after of [replaced!, rewound!]) {
      yield* expectFailure(Stream.runHead(store.subscribe({ after })), "CursorLost", { position: after.position })
      yield* expectFailure(Stream.runHead(store.read({ after })), "CursorLost", { position: after.position })
    }
    yield* expectFailure(Stream.runHead(store.subscribe({ after: (yield* store.head) + 1 })), "CursorLost")
  }),

  requirement("a live subscription fails with CursorLost when its store is replaced", function* (fixture) {
    const replacement = yield* fixture.elsewhere
    yield* replacement.append(write("s-1", notes(5, 100)))
    const { store, swap } = yield* swappable(fixture.store, replacement)
    yield* store.append(write("s-1", [note(0)]))
    const next = yield* background(store.subscribe())
    yield* next
    yield* swap
    yield* expectFailure(next, "CursorLost")
    yield* finish(store)
    assert.deepEqual(yield* untilEnd(yield* puller(store.subscribe())), range(5, 100))
  }),

  requirement("a subscription fails, rather than hangs, when its instance closes", function* ({ open }) {
    const [store, stop] = yield* closable(open())
    yield* store.append(write("s-1"))
    const next = yield* background(store.subscribe())
    yield* next
    const waiting = yield* Effect.forkChild(next)
    yield* stop
    yield* expectFailure(Fiber.join(waiting), "StoreError", { reason: "Unavailable" })
  })
]
