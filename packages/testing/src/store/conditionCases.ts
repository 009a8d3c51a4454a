/** Append conditions, and the decisions built on them. */
import { Decision } from "#core"
import { Effect } from "effect"
import { assert } from "vitest"
import { type Cases, on, requirement } from "./context.ts"
import { holdsOf, Refused, SeatHeld, Show } from "./domain.ts"
import { everything, expectFailure, expectLog, note, race, times, unless, write } from "./helpers.ts"
import { appendSamples, selections } from "./readCases.ts"

const tagged = (stream: string, ...tags: Array<string>) => write(stream, [note(stream, { tags })])

/** A customer holds four seats at most, and a seat is held once. */
const hold = (show: string, seat: string, customer: string) =>
  Show.transact(
    show,
    (held, { holds }) =>
      held.includes(seat) || holds >= 4
        ? Effect.fail(new Refused())
        : Effect.succeed([SeatHeld.make({ seat, customer })]),
    { folds: { holds: holdsOf(customer) } }
  )

export const conditionCases: Cases = [
  requirement("a condition fails on the first matching event after its position", function* ({ store }) {
    yield* appendSamples(store)
    const positions = (yield* everything(store)).map(({ position }) => position)
    for (const [query, selected] of selections) {
      for (const from of [undefined, 2, 6]) {
        const append = store.append(write("probe-1", []), unless(query, from && positions[from]))
        const first = selected.find((n) => n > (from ?? -1))
        yield* first === undefined ? append : expectFailure(append, "ConditionFailed", { position: positions[first] })
      }
    }
  }),

  requirement("a failed condition writes nothing, and combines with an expected version", function* ({ store }) {
    const { position } = yield* store.append(tagged("a-1", "t"), unless("all"))
    yield* expectFailure(store.appendAll([write("b-1"), write("c-1")], unless("all")), "ConditionFailed", { position })
    yield* expectFailure(store.append(write("a-1", [note()], 1), unless([{ tags: ["t"] }])), "ConditionFailed")
    yield* expectFailure(store.append(write("a-1", [note()], 0), unless("all", position)), "VersionConflict")
    yield* store.append(write("a-1", [note("next")], 1), unless("all", position))
    yield* expectLog(store, ["a-1", "next"])
  }),

  requirement("one winner: of writers that race on a condition, exactly one commits", function* ({ store, open }) {
    const stores = [store, yield* open()]
    for (const item of [{ tags: ["t"] }, { types: ["Noted"] }, { categories: ["s"] }, {}]) {
      const condition = unless([item], yield* store.head)
      const { won, lost } = yield* race(stores, 16, (one, n) => one.append(tagged(`s-${n}`, "t"), condition))
      assert.lengthOf(won, 1)
      assert.deepEqual(lost, times(15, "ConditionFailed"))
    }
    assert.lengthOf(yield* everything(store), 4)
  }),

  requirement("a condition sees the earlier appends of its batch, unless they were refused", function* ({ store }) {
    const append = (stream: string, tag: string, unlessTag: string) => {
      const event = { id: crypto.randomUUID(), type: "Noted", schemaVersion: 1, data: `"${stream}"`, metadata: "{}" }
      const events = [{ ...event, tags: [tag], size: 7 }]
      return {
        writes: [{ stream, expectedVersion: 0, expectedId: undefined, events }],
        keys: [],
        condition: { query: [{ tags: [unlessTag] }], after: 0 }
      }
    }
    const verdicts = yield* store.storage.log.append([
      append("s-1", "a", "a"),
      append("s-2", "b", "a"),
      append("s-3", "c", "b"),
      append("s-3", "d", "d"),
      append("s-2", "e", "d")
    ])
    const expected = ["Committed", "ConditionMatched", "Committed", "WrongVersion", "Committed"]
    assert.deepEqual(
      verdicts.map(({ _tag }) => _tag),
      expected
    )
    yield* expectLog(store, ["s-1", "s-3", "s-2"])
  }),

  requirement("filters and conditions follow tags that were replaced", function* ({ store }) {
    const { position } = yield* store.append(tagged("s-1", "old", "kept"))
    yield* store.storage.log.retag([{ position, tags: ["kept", 'new"{,}'] }])
    assert.deepEqual((yield* everything(store))[0]?.tags, ["kept", 'new"{,}'])
    for (const tag of ["kept", 'new"{,}']) {
      yield* expectFailure(store.append(write("s-2"), unless([{ tags: [tag] }])), "ConditionFailed")
    }
    yield* store.append(write("s-2"), unless([{ tags: ["old"] }]))
  }),

  requirement("a decision keeps a rule across streams and instances", function* ({ store, open }) {
    const { won, lost } = yield* race([store, yield* open()], 16, (one, n) =>
      on(
        one,
        Decision.transact({ stream: `show-${n}`, folds: { holds: holdsOf("ada") } }, ({ holds }) =>
          holds >= 4 ? Effect.fail(new Refused()) : Effect.succeed([SeatHeld.make({ seat: "A1", customer: "ada" })])
        )
      )
    )
    assert.deepEqual(lost, times(12, "Refused"))
    const log = yield* everything(store)
    assert.sameDeepMembers(
      won,
      log.map(({ position }) => ({ position }))
    )
    assert.deepEqual(
      log.map(({ tags }) => tags),
      times(4, ["customer:ada"])
    )
  }),

  requirement("a decision is made again only for an event that one of its folds selects", function* ({ store }) {
    const intruders = ["ada", "bob", "eve"]
    const seen: Array<unknown> = []
    const folds = { ada: holdsOf("ada"), bob: holdsOf("bob") }
    yield* Decision.transact({ stream: "audit-1", folds }, (states) => {
      const customer = intruders[seen.push(states) - 1]!
      return Effect.as(store.append(write("show-1", [SeatHeld.make({ seat: "A1", customer })])), [note()])
    })
    assert.deepEqual(seen, [
      { ada: 0, bob: 0 },
      { ada: 1, bob: 0 },
      { ada: 1, bob: 1 }
    ])
    const head = yield* store.head
    assert.deepEqual(yield* Decision.transact({ stream: "audit-1", folds }, () => Effect.succeed([])), {
      position: head
    })
    assert.strictEqual(yield* store.head, head)
  }),

  requirement("an aggregate with folds keeps its own rule and one across streams", function* ({ store, open }) {
    const stores = [store, yield* open()]
    const oneCustomer = yield* race(stores, 16, (one, n) => on(one, hold(`${n}`, "A1", "ada")))
    assert.deepEqual(oneCustomer.lost, times(12, "Refused"))
    const oneSeat = yield* race(stores, 16, (one, n) => on(one, hold("gala", "A1", `customer-${n}`)))
    assert.deepEqual(oneSeat.lost, times(15, "Refused"))
    assert.lengthOf(yield* everything(store), 5)
  })
]
