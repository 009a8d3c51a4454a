/** Loading and deciding: retries, turns, the cache and snapshots. */
import { Aggregate, type Event, Snapshot, Storage } from "#core"
import { Effect, Schema } from "effect"
import { assert } from "vitest"
import { type Cases, on, requirement } from "./context.ts"
import { Account, deposit, Deposited, Refused, withdraw } from "./domain.ts"
import { everything, expectFailure, expectLog, note, race, range, times, until, write } from "./helpers.ts"
import { swappable } from "./swappable.ts"

const one = Deposited.make({ amount: 1 })

/** Counts the events that it folds, which shows whether a load started from a snapshot. */
const counting = <State>(state: Schema.Codec<State, unknown>, initial: State, add: (state: State) => State) => {
  let folded = 0
  const evolve = { Deposited: (state: State) => (folded++, add(state)) }
  const aggregate = Aggregate.make("account", { events: [Deposited], state, initial, evolve })
  const load = (asOf?: Aggregate.AsOf) =>
    Effect.suspend(() => {
      folded = 0
      return Effect.map(aggregate.load("1", asOf), ({ state }) => ({ state, folded }))
    })
  const options = (version: number) => ({ cacheSize: 0, snapshots: [Snapshot.of(aggregate, { version, every: 10 })] })
  return { aggregate, load, options }
}

export const aggregateCases: Cases = [
  requirement("an aggregate loads its present state, and that as of a version or a time", function* ({ store, open }) {
    assert.deepEqual(yield* Account.load("1"), { state: 0, version: 0, position: 0 })
    const first = yield* deposit("1", 10)
    const time = (yield* everything(store))[0]!.recordedAt
    // The store's clock may be another than ours, so ask it whether time has passed.
    yield* until(Effect.andThen(deposit("2", 1), everything(store)), (log) => log.at(-1)!.recordedAt > time)
    const second = yield* withdraw("1", 3)
    assert.deepEqual(second, { state: 7, version: 2, position: yield* store.head })
    for (const instance of [store, yield* open()]) {
      const load = (asOf?: Aggregate.AsOf) => on(instance, Account.load("1", asOf))
      assert.deepEqual([yield* load({ version: 1 }), yield* load({ time })], [first, first])
      assert.deepEqual([yield* load(), yield* load({ version: 9 })], [second, second])
      assert.deepEqual([(yield* load({ version: 0 })).state, (yield* load({ time: new Date(0) })).state], [0, 0])
    }
  }),

  requirement("nothing is written for a rejection, or when nothing was decided", function* ({ store }) {
    const before = yield* deposit("1", 1)
    yield* expectFailure(withdraw("1", 2), "Overdrawn")
    assert.deepEqual(yield* Account.transact("1", () => Effect.succeed([])), before)
    yield* expectLog(store, [{ amount: 1 }])
  }),

  requirement("a conflict is decided again, a bounded number of times", function* ({ store }) {
    const contested = (id: string, rivals: number) => {
      const seen: Array<number> = []
      const decide = (balance: number) =>
        Effect.as(seen.push(balance) > rivals ? Effect.void : store.append(write(Account.stream(id), [one])), [one])
      return { seen, transact: Account.transact(id, decide, { attempts: 3 }) }
    }
    const [mild, endless] = [contested("1", 2), contested("2", Infinity)]
    assert.strictEqual((yield* mild.transact).state, 3)
    yield* expectFailure(endless.transact, "VersionConflict", { expected: 2, actual: 3 })
    assert.deepEqual([mild.seen, endless.seen], times(2, [0, 1, 2]))
  }),

  requirement("one winner: commands that race on two instances never overdraw", function* ({ store, open }) {
    yield* deposit("1", 10)
    const { won, lost } = yield* race([store, yield* open()], 32, (instance) => on(instance, withdraw("1", 1)))
    assert.sameMembers(
      won.map(({ state }) => state),
      range(10)
    )
    assert.deepEqual(lost, times(22, "Overdrawn"))
  }),

  requirement("commands on one stream in one instance take turns, and each decides once", function* ({ store }) {
    const seen: Array<number> = []
    const { lost } = yield* race([store], 32, () =>
      Account.transact(
        "1",
        (balance) =>
          Effect.as(
            Effect.sync(() => seen.push(balance)),
            [one]
          ),
        { attempts: 1 }
      )
    )
    assert.isEmpty(lost)
    assert.deepEqual(seen, range(32))
  }),

  requirement("a stale cache causes no wrong commit", function* ({ store, open }) {
    yield* deposit("1", 10)
    yield* on(yield* open(), withdraw("1", 10))
    yield* expectFailure(withdraw("1", 10), "Overdrawn", { balance: 0 })
    assert.lengthOf(yield* everything(store), 2)
  }),

  requirement("a stale cache causes no wrong rejection, no-op, error or conflict", function* ({ open }) {
    const other = yield* open()
    const mistakes: ReadonlyArray<Effect.Effect<ReadonlyArray<Event.New<typeof Deposited>>, Refused>> = [
      Effect.fail(new Refused()),
      Effect.succeed([]),
      Effect.die(new Error("a bug that the present state does not meet")),
      Effect.succeed([Deposited.make({ amount: 0.5 })]),
      Effect.succeed([one, one])
    ]
    for (const [n, mistake] of mistakes.entries()) {
      yield* deposit(`${n}`, 1)
      yield* on(other, deposit(`${n}`, 1))
      const decide = (balance: number) => (balance === 1 ? mistake : Effect.succeed([one]))
      assert.strictEqual((yield* Account.transact(`${n}`, decide, { attempts: 1 })).state, 3)
    }
  }),

  requirement("a cache from before a restore is not trusted, even at the same version", function* (fixture) {
    const restored = yield* fixture.elsewhere
    const { store, swap } = yield* swappable(fixture.store, restored)
    for (const id of ["1", "2"]) yield* Effect.all([on(restored, deposit(id, 1)), on(store, deposit(id, 100))])
    yield* swap
    yield* expectFailure(on(store, withdraw("1", 50)), "Overdrawn", { balance: 1 })
    assert.strictEqual((yield* on(store, Account.load("2"))).state, 1)
  }),

  requirement("bounded: the cache keeps only as many states as it may", function* ({ open }) {
    const { aggregate, load } = counting(Schema.Int, 0, (n) => n + 1)
    const store = yield* open({ cacheSize: 2 })
    const touch = (id: string) =>
      on(
        store,
        aggregate.transact(id, () => Effect.succeed([one]))
      )
    yield* Effect.forEach(["1", "2"], touch)
    assert.deepEqual(yield* on(store, load()), { state: 1, folded: 0 })
    yield* Effect.forEach(["2", "3"], touch)
    assert.deepEqual(yield* on(store, load()), { state: 1, folded: 1 })
  }),

  requirement("a cold load starts from the snapshot, unless it wants an earlier state", function* ({ store, open }) {
    const { aggregate, load, options } = counting(Schema.BigInt, 0n, (n) => n + 1n)
    yield* on(
      yield* open(options(1)),
      aggregate.transact("1", () => Effect.succeed(times(1005, one)))
    )
    yield* store.append(write("account-1", times(3, one)))
    const cold = yield* open(options(1))
    assert.deepEqual(yield* on(cold, load()), { state: 1008n, folded: 3 })
    assert.deepEqual(yield* on(cold, load({ version: 1002 })), { state: 1002n, folded: 1002 })
  }),

  requirement("an old or unreadable snapshot is ignored and rebuilt", function* ({ store, open }) {
    yield* store.append(write("account-1", times(12, one)))
    const expectRebuilt = Effect.fnUntraced(function* <S>(
      model: ReturnType<typeof counting<S>>,
      version: number,
      state: S
    ) {
      const load = on(yield* open(model.options(version)), model.load())
      assert.deepEqual(yield* load, { state, folded: 12 })
      assert.deepEqual(yield* load, { state, folded: 0 })
    })
    yield* expectRebuilt(
      counting(Schema.Int, 0, (n) => n + 1),
      1,
      12
    )
    yield* expectRebuilt(
      counting(Schema.Int, 0, (n) => n + 2),
      2,
      24
    )
    yield* expectRebuilt(
      counting(Schema.String, "", (text) => `${text}x`),
      2,
      "x".repeat(12)
    )
  }),

  requirement("statements alongside an append run once, and only their success lets it commit", function* ({ store }) {
    const ran: Array<unknown> = []
    const alongside = (events: ReadonlyArray<{ data: unknown }>) =>
      Effect.map(Storage.InTransaction, (open) => ran.push([open, events.map(({ data }) => data)]))
    yield* Account.transact("1", () => Effect.succeed([one]), { alongside })
    yield* Account.transact("1", () => Effect.succeed([]), { alongside })
    assert.deepEqual(ran, [[true, [{ amount: 1 }]]])
    yield* expectFailure(store.append(write("s-1"), { alongside: Effect.fail(new Refused()) }), "Refused")
    yield* expectFailure(store.append(write("s-1"), { alongside: store.append(write("s-2")) }), "InvalidInput")
    yield* expectLog(store, [{ amount: 1 }])
  }),

  requirement("a repeat or a conflict is reported as such, even if statements alongside fail", function* ({ store }) {
    const failing = { alongside: Effect.fail(new Refused()) }
    const events = [note(1, { id: crypto.randomUUID() })]
    const first = yield* store.append(write("s-1", events, 0), { idempotencyKey: "k", alongside: Effect.void })
    assert.deepEqual(yield* store.append(write("s-1", [note(1)], 0), { ...failing, idempotencyKey: "k" }), first)
    assert.deepEqual(yield* store.append(write("s-1", events, 0), failing), first)
    for (const options of [failing, { alongside: Effect.void }]) {
      yield* expectFailure(store.append(write("s-1", [note(2)], 0), options), "VersionConflict")
      yield* expectFailure(store.append(write("s-2"), { ...options, condition: { query: "all" } }), "ConditionFailed")
    }
    yield* expectLog(store, [1])
  })
]
