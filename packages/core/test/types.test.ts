/** The compiler checks these: `tsc` fails if a mistake below is accepted, or a type is other than stated. */
import { expect, expectTypeOf, it } from "@effect/vitest"
import { Context, Effect, Schema, type Stream } from "effect"
import { Aggregate, Command, Decision, Dispatcher, Event, EventStore, Projection } from "foldstream"
import type { AppendError, CursorLost, Failure, LoadError, ProjectionBehind, ReadError } from "foldstream"

const Held = Event.make(
  "Held",
  { seat: Schema.String, customer: Schema.String },
  { tags: { seat: ({ seat }) => seat, customer: ({ customer }) => customer } }
)
const Freed = Event.make("Freed", { seat: Schema.String }, { tags: { seat: ({ seat }) => seat } })
const Foreign = Event.make("Foreign", { seat: Schema.String })
const held = Held.make({ seat: "A1", customer: "ada" })

class Taken extends Schema.TaggedError<Taken>()("Taken", {}) {}
class Closed extends Schema.TaggedError<Closed>()("Closed", {}) {}
class Prices extends Context.Service<Prices, number>()("Prices") {}
class Ledger extends Context.Service<Ledger, string>()("Ledger") {}

const seats = { events: [Held, Freed], state: Schema.Int, initial: 0 }
const Show = Aggregate.make("show", { ...seats, evolve: { Held: (n) => n + 1, Freed: (n) => n - 1 } })
const Sales = Projection.make("sales", {
  ...seats,
  evolve: { Held: (n) => n + 1, Freed: (n) => n - 1 },
  index: { full: (n) => n > 9 }
})
const folds = {
  holds: Decision.fold({ events: [Held], tags: { customer: "ada" }, initial: 0, evolve: { Held: (n) => n + 1 } })
}
const Hold = Command.make("Hold", { payload: { seat: Schema.String }, error: Taken })
const Free = Command.make("Free", { payload: { seat: Schema.String } })

/** The three channels of an Effect or a Stream, so that `unknown` or `any` in one cannot hide. */
declare const channelsOf: {
  <A, E, R>(effect: Effect.Effect<A, E, R>): [A, E, R]
  <A, E, R>(stream: Stream.Stream<A, E, R>): [A, E, R]
}
type Loaded = Aggregate.Loaded<number>
type Either = Event.Recorded<typeof Held | typeof Freed>

export const mistakes = () => [
  // @ts-expect-error Freed is missed.
  Aggregate.make("show", { ...seats, evolve: { Held: (n) => n } }),
  // @ts-expect-error Freed is missed.
  Projection.make("sales", { ...seats, evolve: { Held: (n) => n } }),
  // @ts-expect-error Freed is missed.
  Decision.fold({ ...seats, evolve: { Held: (n) => n } }),
  // @ts-expect-error That is not the state.
  Aggregate.make("show", { ...seats, evolve: { Held: (n) => n, Freed: () => "none" } }),
  // @ts-expect-error Freed has no customer.
  Aggregate.make("show", { ...seats, evolve: { Held: (n) => n, Freed: (n, { customer }) => n + customer.length } }),
  // @ts-expect-error A field is missing.
  Held.make({ seat: "A1" }),
  // @ts-expect-error The upcaster leaves out a field.
  Event.make("Freed", { seat: Schema.String, why: Schema.String }, { from: Freed, upcast: ({ seat }) => ({ seat }) }),
  // @ts-expect-error A former version needs an upcaster.
  Event.make("Freed", { seat: Schema.String }, { from: Freed }),
  // @ts-expect-error The aggregate does not list this event.
  Show.transact("1", () => Effect.succeed([held, Foreign.make({ seat: "A1" })])),
  // @ts-expect-error There is no such fold.
  Show.transact("1", (_, { others }) => Effect.succeed(others ? [] : [held]), { folds }),
  // @ts-expect-error There is no such tag.
  Event.query([Held], { row: "A" }),
  // @ts-expect-error Only one of the events has this tag.
  Decision.fold({ ...seats, tags: { customer: "ada" }, evolve: { Held: (n) => n, Freed: (n) => n } }),
  // @ts-expect-error The events share no tag at all.
  Event.query([Held, Foreign], { seat: "A1" }),
  // @ts-expect-error There is no such index.
  Sales.list({ where: { empty: true } }),
  // @ts-expect-error The index holds booleans.
  Sales.list({ where: { full: "yes" } }),
  // @ts-expect-error Free has no handler.
  Dispatcher.make([Hold, Free], { Hold: () => Effect.void }),
  // @ts-expect-error Free does not declare this error.
  Dispatcher.make([Free], { Free: () => Effect.fail(new Taken()) }),
  // @ts-expect-error The store is missing.
  Effect.runPromise(Show.load("1"))
]

export const inferences = function* () {
  expectTypeOf(channelsOf(Show.load("1"))).toEqualTypeOf<[Loaded, LoadError, EventStore]>()
  expectTypeOf(channelsOf(Show.subscribe("1"))).toEqualTypeOf<[Either, LoadError | CursorLost, EventStore]>()
  expectTypeOf(channelsOf(Event.read([Held, Freed]))).toEqualTypeOf<[Either, LoadError | CursorLost, EventStore]>()
  expectTypeOf(channelsOf(Sales.watch("1"))).toEqualTypeOf<[number, ReadError, EventStore]>()
  expectTypeOf(channelsOf(Sales.get("1"))).toEqualTypeOf<
    [Projection.Viewed<number>, ReadError | ProjectionBehind, EventStore]
  >()

  const idle = Show.transact("1", () => Effect.succeed([]))
  expectTypeOf(channelsOf(idle)).toEqualTypeOf<[Loaded, AppendError | LoadError, EventStore]>()

  const branching = Show.transact(
    "1",
    (n, { holds }) => (n > 9 ? Effect.fail(new Closed()) : holds > 3 ? new Taken() : Prices.useSync(() => [held])),
    { folds, alongside: (events) => Ledger.use(() => Effect.fail(events[0]!.data.seat)) }
  )
  expectTypeOf(channelsOf(branching)).toEqualTypeOf<
    [Loaded, Closed | Taken | string | AppendError | LoadError, Prices | Ledger | EventStore]
  >()

  const decision = Decision.transact({ stream: "show-1", folds }, ({ holds }) =>
    holds > 3 ? Effect.fail(new Taken()) : Effect.succeed([held])
  )
  expectTypeOf(channelsOf(decision)).toEqualTypeOf<
    [{ readonly position: number }, Taken | AppendError | LoadError, EventStore]
  >()

  const store = yield* EventStore
  const write = { stream: "show-1", expectedVersion: 0, events: [held] }
  expectTypeOf(channelsOf(Effect.asVoid(store.append(write)))).toEqualTypeOf<[void, AppendError, never]>()
  const withSql = store.appendAll([write], { alongside: Ledger.use(() => new Taken()) })
  expectTypeOf(channelsOf(Effect.asVoid(withSql))).toEqualTypeOf<[void, AppendError | Taken, Ledger]>()

  const made = Dispatcher.make([Hold, Free], {
    Hold: ({ seat }, { principal }) =>
      Show.transact("1", (n) => (n > 9 ? new Taken() : Effect.succeed([Held.make({ seat, customer: principal.id })]))),
    Free: () => Prices
  })
  expectTypeOf(channelsOf(Effect.asVoid(made))).toEqualTypeOf<[void, never, Prices | EventStore]>()
  const { send } = yield* made
  const options = { principal: { id: "ada" } }
  expectTypeOf(channelsOf(send(Hold, { seat: "A1" }, options))).toEqualTypeOf<
    [Command.Accepted, Taken | Failure, never]
  >()
  expectTypeOf(channelsOf(send(Free, { seat: "A1" }, options))).toEqualTypeOf<[Command.Accepted, Failure, never]>()
  // @ts-expect-error That is not its payload.
  yield* send(Hold, { seat: 1 }, options)
}

it("a definition that the types cannot rule out is refused when it is made", () => {
  const evolve = { Held: (n: number) => n, Freed: (n: number) => n }
  expect(() => Aggregate.make("box-office", { ...seats, evolve })).toThrow(/category name "box-office"/)
  expect(() => Aggregate.make("show", { ...seats, events: [Held, Held], evolve })).toThrow(/listed twice/)
  expect(() => Projection.make("sales", { ...seats, categories: [], evolve })).toThrow(/categories/)
  expect(() => Projection.make("sales", { ...seats, partitions: 0, evolve })).toThrow(/partitions/)
})

it("a state of literals needs no cast, and names stay in the types", () => {
  const Seat = Aggregate.make("seat", {
    events: [Held, Freed],
    state: Schema.Union([Schema.TaggedStruct("Free", {}), Schema.TaggedStruct("Held", { by: Schema.String })]),
    initial: { _tag: "Free" },
    evolve: { Held: (_, { customer }) => ({ _tag: "Held", by: customer }), Freed: () => ({ _tag: "Free" }) }
  })
  expectTypeOf<Aggregate.State<typeof Seat>["_tag"]>().toEqualTypeOf<"Free" | "Held">()
  expectTypeOf([Seat.category, Sales.name] as const).toEqualTypeOf<readonly ["seat", "sales"]>()
})
