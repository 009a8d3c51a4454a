/** Events written by earlier code: upcast on every read path, and never skipped when they cannot be. */
import { Aggregate, Decision, Event, Projection } from "#core"
import { Effect, Schema, Stream } from "effect"
import { assert } from "vitest"
import { type Cases, type Instance, requirement } from "./context.ts"
import { caughtUp, project } from "./domain.ts"
import { dataOf, everything, expectFailure, note, times, unless, write } from "./helpers.ts"

const tags = { item: ({ item }: { item: string }) => item }
const AddedV1 = Event.make("Added", { item: Schema.String }, { tags })
const AddedV2 = Event.make(
  "Added",
  { item: Schema.String, count: Schema.Int },
  { tags, from: AddedV1, upcast: ({ item }) => ({ item, count: item === "cursed" ? assert.fail("no") : 1 }) }
)
const ItemAdded = Event.make(
  "ItemAdded",
  { item: Schema.String, quantity: Schema.BigInt },
  { tags, from: AddedV2, upcast: ({ item, count }) => ({ item, quantity: BigInt(count) }) }
)

const totalling = {
  events: [ItemAdded],
  state: Schema.BigInt,
  initial: 0n,
  evolve: { ItemAdded: (total: bigint, { quantity }: { quantity: bigint }) => total + quantity }
}
const Cart = Aggregate.make("cart", totalling)
const Totals = Projection.make("totals", totalling)
const folds = { tea: Decision.fold({ ...totalling, tags: { item: "tea" } }) }

const appendEachVersion = (store: Instance) =>
  store.append(
    write("cart-1", [
      AddedV1.make({ item: "tea" }),
      AddedV2.make({ item: "tea", count: 20 }),
      ItemAdded.make({ item: "tea", quantity: 300n })
    ])
  )

export const evolutionCases: Cases = [
  requirement("old versions and former names are upcast on every read path", function* ({ store }) {
    yield* appendEachVersion(store)
    const stored = (yield* everything(store)).map(({ type, schemaVersion }) => `${type} ${schemaVersion}`)
    assert.deepEqual(stored, ["Added 1", "Added 2", "ItemAdded 3"])

    for (const events of [Event.read([ItemAdded]), Event.subscribe([ItemAdded]), Cart.subscribe("1")]) {
      const read = yield* Stream.runCollect(Stream.take(events, 3))
      assert.deepEqual(
        read.map(({ data }) => data.quantity),
        [1n, 20n, 300n]
      )
      assert.deepEqual(
        read.map(({ type, schemaVersion }) => `${type} ${schemaVersion}`),
        times(3, "ItemAdded 3")
      )
    }
    yield* project(store, Totals)
    const totals = [(yield* Cart.load("1")).state, yield* caughtUp(store, Totals, "1")]
    yield* Decision.transact({ stream: "cart-2", folds }, ({ tea }) =>
      Effect.as(
        Effect.sync(() => totals.push(tea)),
        []
      )
    )
    assert.deepEqual(totals, times(3, 321n))
  }),

  requirement("type filters and conditions cover a type's former names", function* ({ store }) {
    yield* store.append(write("cart-1", [AddedV1.make({ item: "tea" }), AddedV1.make({ item: "jam" })]))
    const query = [Event.query([ItemAdded], { item: "tea" })]
    assert.deepEqual(yield* dataOf(store.read({ query })), [{ item: "tea" }])
    yield* expectFailure(store.append(write("cart-2"), unless(query)), "ConditionFailed")
  }),

  requirement("an unreadable event is an error that names its stream, version, type and field", function* ({ store }) {
    const unreadable = [
      ["data.count", note({ item: "tea", count: "2" }, { type: "Added", schemaVersion: 2 })],
      ["schemaVersion", note({ item: "tea" }, { type: "ItemAdded", schemaVersion: 4 })],
      ["data", note({ item: "cursed" }, { type: "Added" })]
    ] as const
    for (const [id, event] of unreadable) {
      const stream = Cart.stream(id)
      const after = yield* store.head
      yield* store.append(write(stream, [AddedV1.make({ item: "tea" }), { ...event, tags: [`item:${id}`] }]))
      const fold = Decision.fold({ ...totalling, tags: { item: id } })
      for (const read of [
        Cart.load(id),
        Cart.transact(id, () => Effect.succeed([])),
        Stream.runDrain(Cart.subscribe(id)),
        Stream.runDrain(Event.read([ItemAdded], { after })),
        Stream.runDrain(Event.subscribe([ItemAdded], { after })),
        Decision.transact({ stream, folds: { fold } }, () => Effect.succeed([]))
      ]) {
        const named = { stream, version: 2, type: event.type, field: id }
        yield* expectFailure<unknown, unknown, Effect.Services<typeof read>>(read, "UnreadableEvent", named)
      }
    }
    yield* store.append(write("cart-stranger"))
    yield* expectFailure(Cart.load("stranger"), "UnreadableEvent", { type: "Noted", field: "type" })
  })
]
