/** Durability, order and expected versions. */
import { Effect, Fiber, Stream } from "effect"
import { assert } from "vitest"
import { closable } from "../internal/scopes.ts"
import { type Cases, requirement } from "./context.ts"
import { dataOf, everything, expectFailure, expectLog, note, notes, race, range, times, write } from "./helpers.ts"

export const appendCases: Cases = [
  requirement("durable: an acknowledged append is there, with every field, after a restart", function* ({ open }) {
    const [first, stop] = yield* closable(open())
    const given = { id: crypto.randomUUID(), schemaVersion: 3, tags: ["b", "a"], metadata: { mine: [1] } }
    const appended = yield* first.append(write("cart-1", [note({ a: 1 }, given), note("two")], 0))
    yield* stop

    const second = yield* open()
    const [one, two, ...rest] = yield* everything(second)
    assert.deepInclude(one, { ...given, stream: "cart-1", version: 1, type: "Noted", data: { a: 1 } })
    assert.deepInclude(two, { ...appended, version: 2, schemaVersion: 1, data: "two", tags: [], metadata: {} })
    assert.match(two!.id, /^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/)
    assert.instanceOf(two!.recordedAt, Date)
    assert.isEmpty(rest)
    assert.strictEqual(yield* second.head, appended.position)
  }),

  requirement("durable: an append to several streams commits whole or not at all", function* ({ store }) {
    yield* store.append(write("b-1", [note("b1")]))
    const both = (version: number) =>
      store.appendAll([write("a-1", [note("a1"), note("a2")], 0), write("b-1", [note("b2")], version)])
    yield* expectFailure(both(0), "VersionConflict", { stream: "b-1", expected: 0, actual: 1 })
    yield* expectLog(store, ["b1"])
    assert.deepEqual(yield* both(1), { position: yield* store.head, versions: [2, 2] })
    yield* expectLog(store, ["b1", "a1", "a2", "b2"])
    yield* expectFailure(store.appendAll([write("a-1"), write("a-1")]), "InvalidInput", { field: "writes[1].stream" })
  }),

  requirement("one order: positions rise, versions are dense, and a reader misses nothing", function* (fixture) {
    const { store, open } = fixture
    const writers = yield* Effect.forkChild(
      race([store, yield* open()], 8, (instance, writer) =>
        Effect.forEach(range(15), (n) => instance.append(write(`s-${n % 3}`, notes(2, writer * 100 + n * 2))))
      )
    )
    const seen: Array<number> = []
    for (let finished = false; !finished; yield* Effect.yieldNow) {
      finished = writers.pollUnsafe() !== undefined
      for (const { position } of yield* Stream.runCollect(store.read({ after: seen.at(-1) }))) seen.push(position)
    }
    const { won } = yield* Fiber.join(writers)
    const log = yield* everything(store)
    assert.lengthOf(log, 240)
    assert.deepEqual(
      seen,
      log.map(({ position }) => position),
      "what a reader saw while the log grew"
    )
    for (const [index, event] of log.slice(1).entries()) {
      assert.isAbove(event.position, log[index]!.position)
      assert.isAtLeast(event.recordedAt.getTime(), log[index]!.recordedAt.getTime())
    }
    for (const stream of ["s-0", "s-1", "s-2"]) {
      assert.deepEqual(
        log.flatMap((event) => (event.stream === stream ? event.version : [])),
        range(80, 1)
      )
    }
    for (const [writer, results] of won.entries()) {
      const lastOfEach = log.filter(({ data }) => Math.floor(Number(data) / 100) === writer && Number(data) % 2 === 1)
      assert.deepEqual(
        results,
        lastOfEach.map(({ position, version }) => ({ position, version }))
      )
    }
  }),

  requirement("an append at the wrong version is refused, and says where the stream is", function* ({ store }) {
    yield* expectFailure(store.append(write("s-1", [note()], 1)), "VersionConflict", { expected: 1, actual: 0 })
    assert.strictEqual((yield* store.append(write("s-1", notes(2), 0))).version, 2)
    for (const expected of [0, 1, 3, Number.MAX_SAFE_INTEGER]) {
      const append = store.append(write("s-1", [note()], expected))
      yield* expectFailure(append, "VersionConflict", { stream: "s-1", expected, actual: 2 })
    }
    assert.strictEqual((yield* store.append(write("s-1", [note(2)], 2))).version, 3)
    assert.strictEqual((yield* store.append(write("s-1", [note(3)], "any"))).version, 4)
    yield* expectLog(store, range(4))
  }),

  requirement("an append that expects another last event is refused", function* ({ store }) {
    const id = crypto.randomUUID()
    yield* store.append(write("s-1", [note(0, { id })]))
    const next = write("s-1", [note(1)], 1)
    yield* expectFailure(store.append({ ...next, expectedId: crypto.randomUUID() }), "VersionConflict")
    yield* store.append({ ...next, expectedId: id })
    yield* expectLog(store, [0, 1])
  }),

  requirement("one winner: of writers that race on a version, exactly one commits", function* ({ store, open }) {
    const stores = [store, yield* open()]
    for (const version of range(4)) {
      const { won, lost } = yield* race(stores, 16, (instance) =>
        instance.append(write("s-1", [note(version)], version))
      )
      assert.lengthOf(won, 1)
      assert.deepEqual(lost, times(15, "VersionConflict"))
    }
    yield* expectLog(store, range(4))
  }),

  requirement("one winner: racing appends to the same streams in any order never mix", function* ({ store, open }) {
    const { won, lost } = yield* race([store, yield* open()], 16, (instance, n) => {
      const writes = [write(`own-${n}`, [note(n)], 0), write("a-1", [note(n)], 0), write("b-1", [note(n)], 0)]
      return Effect.as(instance.appendAll(n % 3 === 0 ? writes : writes.toReversed()), n)
    })
    assert.deepEqual(lost, times(15, "VersionConflict"))
    yield* expectLog(store, times(3, won[0]))
  }),

  requirement("a refused append does not disturb those that share its commit", function* ({ store }) {
    const { won, lost } = yield* race([store], 30, (_, n) =>
      store.append(write(`s-${n}`, [note(n), note(n % 3 === 1 ? Number.NaN : n)], n % 3 === 2 ? 7 : 0))
    )
    assert.lengthOf(won, 10)
    assert.sameMembers(lost, [...times(10, "InvalidInput"), ...times(10, "VersionConflict")])
    for (const n of range(30)) assert.deepEqual(yield* dataOf(store.readStream(`s-${n}`)), n % 3 === 0 ? [n, n] : [])
  }),

  requirement("an empty append checks its version, writes nothing and gives the head", function* ({ store }) {
    assert.deepEqual(yield* store.append(write("s-1", [], 0)), { position: 0, version: 0 })
    yield* store.append(write("s-1", [note(0)]))
    const { position } = yield* store.append(write("s-2", [note(1)]))
    assert.deepEqual(yield* store.append(write("s-1", [], 1)), { position, version: 1 })
    assert.deepEqual(yield* store.append(write("s-1", [], "any")), { position, version: 1 })
    assert.deepEqual(yield* store.appendAll([]), { position, versions: [] })
    yield* expectFailure(store.appendAll([write("s-3"), write("s-1", [], 0)]), "VersionConflict", { stream: "s-1" })
    yield* expectLog(store, [0, 1])
  }),

  requirement("a closed instance refuses an append, and the others carry on", function* ({ store, open }) {
    const [closed, stop] = yield* closable(open())
    yield* stop
    yield* expectFailure(closed.append(write("s-1", [note(0)])), "StoreError", { reason: "Unavailable" })
    yield* store.append(write("s-1", [note(1)]))
    yield* expectLog(store, [1])
  })
]
