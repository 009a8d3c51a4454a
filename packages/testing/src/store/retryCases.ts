/** Idempotency keys and event ids. */
import { Effect } from "effect"
import { assert } from "vitest"
import { waitForCondition } from "../transport/helpers.ts"
import { type Cases, requirement } from "./context.ts"
import { expectFailure, expectLog, note, race, times, unless, write } from "./helpers.ts"

const identified = (data: unknown) => note(data, { id: crypto.randomUUID() })

export const retryCases: Cases = [
  requirement("a retry is safe: a repeated key writes nothing and gives the first result", function* (fixture) {
    const { store, open } = fixture
    const options = { idempotencyKey: "k", ...unless([{ streams: ["a-1"] }]) }
    const first = yield* store.appendAll([write("a-1", [note({ x: 1, y: 2 })], 0), write("b-1", [], 0)], options)
    yield* store.appendAll([write("a-1", [note("later")]), write("b-1", [note("later")])])
    const again = [write("a-1", [note({ y: 2, x: 1 })], 0), write("b-1", [], 0)]
    assert.deepEqual(yield* (yield* open()).appendAll(again, options), first)
    yield* expectLog(store, [{ x: 1, y: 2 }, "later", "later"])
  }),

  requirement("a retry is safe: repeated event ids write nothing and give the first result", function* (fixture) {
    const { store, open } = fixture
    const writes = [write("a-1", [identified(1), identified(2)], 0), write("b-1", [identified(3)], 0)]
    const first = yield* store.appendAll(writes, unless("all"))
    yield* store.append(write("a-1", [note("later")]))
    assert.deepEqual(yield* (yield* open()).appendAll(writes, unless("all")), first)
    yield* expectLog(store, [1, 2, 3, "later"])
  }),

  requirement("a retry is safe: twins that race commit once, and all get that result", function* ({ store, open }) {
    const stores = [store, yield* open()]
    const byKey = yield* race(stores, 12, (one) => one.append(write("a-1", [note("key")]), { idempotencyKey: "k" }))
    const same = write("a-1", [identified("id")])
    const byId = yield* race(stores, 12, (one) => one.append(same))
    for (const { won } of [byKey, byId]) assert.deepEqual(won, times(12, won[0]))
    yield* expectLog(store, ["key", "id"])
  }),

  requirement("a key that comes again with other events is an error", function* ({ store }) {
    const keyed = { idempotencyKey: "k" }
    yield* store.append(write("a-1", [note(1)]), keyed)
    for (const other of [
      write("a-1", [note(2)]),
      write("a-2", [note(1)]),
      write("a-1", [note(1, { type: "Other" })]),
      write("a-1", [note(1), note(1)])
    ]) {
      yield* expectFailure(store.append(other, keyed), "IdempotencyConflict")
    }
    yield* expectLog(store, [1])
  }),

  requirement("event ids that repeat only in part, or for other events, are an error", function* ({ store }) {
    const [one, two] = [identified(1), identified(2)]
    yield* store.append(write("a-1", [one, two]))
    for (const other of [
      write("a-1", [one, two, identified(3)]),
      write("a-1", [note(3), one]),
      write("a-1", [one, { ...two, data: 3 }]),
      write("a-1", [one, { ...two, type: "Other" }]),
      write("a-1", [two, one]),
      write("a-2", [one, two])
    ]) {
      yield* expectFailure(store.append(other), "IdempotencyConflict")
    }
    const twice = identified(4)
    const shouted = { ...twice, id: twice.id!.toUpperCase() }
    yield* expectFailure(store.append(write("a-1", [twice, shouted])), "InvalidInput", { field: "events[1].id" })
    yield* expectLog(store, [1, 2])
  }),

  requirement("a refused append uses up neither its key nor its ids", function* ({ store }) {
    const events = [identified(1)]
    yield* expectFailure(store.append(write("a-1", events, 5), { idempotencyKey: "k" }), "VersionConflict")
    yield* store.append(write("a-1", events, 0), { idempotencyKey: "k" })
    yield* expectLog(store, [1])
  }),

  requirement("a key is dropped once its retention has passed", function* ({ store, open }) {
    const append = store.append(write("a-1", [note(1)]), { idempotencyKey: "k" })
    yield* append
    yield* open({ keyRetention: "20 millis" })
    yield* waitForCondition(Effect.map(append, ({ version }) => version === 2))
    yield* expectLog(store, [1, 1])
  })
]
