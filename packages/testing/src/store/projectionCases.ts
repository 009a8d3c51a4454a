/** Keyed projections. */
import { Projection, Store, StoreError } from "#core"
import { Effect, Fiber, Logger, References, Schema } from "effect"
import { assert } from "vitest"
import { closable } from "../internal/scopes.ts"
import { waitForCondition } from "../transport/helpers.ts"
import { type Cases, on, requirement } from "./context.ts"
import { Balances, caughtUp, deposit, Deposited, project, withdraw } from "./domain.ts"
import { background, expectFailure, race, range, until, write } from "./helpers.ts"

/** Keeps every amount, so that a gap, a repeat or a change of order shows. */
const history = (options: { partitions?: number; version?: number; each?: (amount: number) => number } = {}) =>
  Projection.make("history", {
    ...options,
    events: [Deposited],
    categories: ["account"],
    state: Schema.Array(Schema.Int),
    initial: [],
    evolve: { Deposited: (amounts, { amount }) => [...amounts, options.each?.(amount) ?? amount] },
    index: { has: (amounts) => amounts, many: (amounts) => amounts.length > 1 }
  })

const deposits = (id: string, amounts: ReadonlyArray<number>) =>
  write(
    `account-${id}`,
    amounts.map((amount) => Deposited.make({ amount }))
  )

const keys = range(6).map(String)

export const projectionCases: Cases = [
  requirement("exactly once: a projection carries on after restarts and repartitions", function* ({ store, open }) {
    for (const [round, partitions] of [1, 3, 2].entries()) {
      const History = history({ partitions })
      yield* store.appendAll(keys.map((key) => deposits(key, [round * 2])))
      const [, stop] = yield* closable(Effect.flatMap(open(), (node) => project(node, History)))
      for (const key of keys) assert.deepEqual(yield* caughtUp(store, History, key), range(round * 2 + 1))
      // The stop finds these in any stage of being handled.
      yield* store.appendAll(keys.map((key) => deposits(key, [round * 2 + 1])))
      yield* stop
    }
  }),

  requirement("exactly once: two instances share a projection, and one takes over", function* ({ store, open }) {
    const History = history({ partitions: 4 })
    const [, stopFirst] = yield* closable(Effect.flatMap(open(), (node) => project(node, History)))
    const second = yield* open()
    yield* project(second, History)
    const { lost } = yield* race([store, second], keys.length, (node, key) =>
      Effect.forEach(range(20), (n) =>
        Effect.andThen(node.append(deposits(`${key}`, [n])), key === 0 && n === 10 ? stopFirst : Effect.void)
      )
    )
    assert.isEmpty(lost)
    for (const key of keys) assert.deepEqual(yield* caughtUp(store, History, key), range(20))
  }),

  requirement("exactly once: a lost or failed commit of states counts nothing twice", function* ({ store }) {
    const { documents } = store.storage
    const faults = ["OutcomeUnknown", "Unavailable"] as const
    let count = 0
    const commit: typeof documents.commit = Effect.fnUntraced(function* (given) {
      const reason = given.changes.some(({ terms }) => terms !== undefined) ? faults[count++] : undefined
      if (reason === undefined) return yield* documents.commit(given)
      if (reason === "OutcomeUnknown") yield* documents.commit(given)
      return yield* new StoreError({ reason, message: "a fault" })
    })
    const History = history()
    const flaky = yield* Store.make({ ...store.storage, documents: { ...documents, commit } })
    yield* Effect.provideService(project(flaky, History), References.MinimumLogLevel, "None")
    for (const n of range(3)) {
      yield* store.append(deposits("1", [n]))
      assert.deepEqual(yield* caughtUp(store, History, "1"), range(n + 1))
    }
    assert.isAbove(count, faults.length)
  }),

  requirement("no silent stall: a failing event is logged with its cause, and never skipped", function* ({ store }) {
    let broken = true
    const History = history({ each: (amount) => (broken && amount === 5 ? assert.fail("five is unlucky") : amount) })
    const logged: Array<string> = []
    const logger = Logger.map(Logger.formatJson, (line) => logged.push(line))
    yield* store.append(deposits("1", range(9)))
    yield* Effect.provideService(project(store, History), Logger.CurrentLoggers, new Set([logger]))
    yield* waitForCondition(() => logged.length > 0)
    for (const part of ["history", "five is unlucky", '"stream":"account-1"', '"version":6'])
      assert.include(logged[0], part)
    assert.deepEqual((yield* History.get("1")).state, range(5))
    broken = false
    assert.deepEqual(yield* caughtUp(store, History, "1"), range(9))
  }),

  requirement("atLeast waits for a position, also one that the projection ignores", function* ({ store, open }) {
    yield* deposit("1", 5)
    const { position } = yield* store.append(write("unrelated-1"))
    const reader = yield* open({ pollInterval: "1 hour" })
    const waiting = yield* Effect.forkChild(on(reader, Balances.get("1", { atLeast: position, timeout: "20 seconds" })))
    yield* project(store, Balances)
    assert.deepEqual(yield* Fiber.join(waiting), { state: 5, position })
    assert.deepEqual(yield* Balances.get("untouched"), { state: 0, position })
  }),

  requirement("atLeast fails with ProjectionBehind at its deadline", function* () {
    const { position: atLeast } = yield* deposit("1", 5)
    const get = Balances.get("1", { atLeast, timeout: "20 millis" })
    yield* expectFailure(get, "ProjectionBehind", { projection: "balances", position: 0, atLeast })
  }),

  requirement("a watch gives the present state and then each change, on any instance", function* ({ store, open }) {
    const next = yield* on(yield* open({ pollInterval: "1 hour" }), background(Balances.watch("1")))
    assert.strictEqual(yield* next, 0)
    yield* project(store, Balances)
    yield* deposit("1", 5)
    assert.strictEqual(yield* next, 5)
    yield* deposit("2", 9)
    yield* caughtUp(store, Balances, "2")
    yield* withdraw("1", 2)
    assert.strictEqual(yield* next, 3)
  }),

  requirement("a projection lists in key order, by its index and in pages", function* ({ store }) {
    const History = history()
    const stranger = write("loan-d", [Deposited.make({ amount: 1 })])
    yield* store.appendAll([deposits("c", [1, 2]), deposits("a", [1]), deposits("B", [2]), stranger])
    yield* project(store, History)
    const list = (options: Parameters<typeof History.list>[0]) =>
      Effect.map(History.list(options), ({ items, next }) => [items.map(({ key }) => key).join(""), next])
    yield* caughtUp(store, History, "a")
    assert.deepEqual(yield* list({ limit: 2 }), ["Ba", "a"])
    assert.deepEqual(yield* list({ limit: 1, after: "a" }), ["c", undefined])
    assert.deepEqual(yield* list({ where: { has: 1 } }), ["ac", undefined])
    assert.deepEqual(yield* list({ where: { has: 1, many: false } }), ["a", undefined])
    yield* store.append(deposits("a", [3]))
    yield* caughtUp(store, History, "a")
    assert.deepEqual(yield* list({ where: { many: false } }), ["B", undefined])
    yield* expectFailure(History.list({ limit: 1001 }), "InvalidInput", { field: "limit" })
  }),

  requirement("a new version of a projection is built beside the old", function* ({ store }) {
    const [Old, New] = [history(), history({ version: 2, each: (amount) => amount * 10 })]
    yield* store.append(deposits("1", [1, 2]))
    yield* project(store, Old)
    assert.deepEqual(yield* caughtUp(store, New, "1"), [1, 2], "the old version serves meanwhile")
    yield* project(store, New)
    const states = yield* until(yield* background(New.watch("1")), (state) => state[0] === 10)
    assert.deepEqual(states.at(-1), [10, 20])
    assert.deepEqual(yield* caughtUp(store, Old, "1"), [1, 2])
  })
]
