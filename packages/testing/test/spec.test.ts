import { assert, describe, expectTypeOf, it } from "@effect/vitest"
import { Cause, Context, Effect, Exit, Schema } from "effect"
import { Aggregate, Decision, Event, Personal, Projection } from "foldstream"
import { AggregateSpec, ProjectionSpec } from "foldstream/testing"

const tags = { customer: ({ customer }: { customer: string }) => customer }
const Reserved = Event.make("Reserved", { number: Schema.Int, customer: Schema.String }, { tags })
const Held = Event.make(
  "Held",
  { seat: Schema.NonEmptyString, customer: Schema.String },
  { tags, from: Reserved, upcast: ({ number, customer }) => ({ seat: `A${number}`, customer }) }
)
const Named = Event.make("Named", { name: Personal.schema(Schema.String) })

class Taken extends Schema.TaggedError<Taken>()("Taken", { seat: Schema.String }) {}
class TooMany extends Schema.TaggedError<TooMany>()("TooMany", {}) {}

const Show = Aggregate.make("show", {
  events: [Held],
  state: Schema.Array(Schema.String).check(Schema.isMaxLength(3)),
  initial: [],
  evolve: { Held: (seats, { seat }) => [...seats, seat] }
})
const held = (seat: string, customer = "ada") => Held.make({ seat, customer })
const hold = (seat: string) => (seats: ReadonlyArray<string>) =>
  seats.includes(seat) ? Effect.fail(new Taken({ seat })) : Effect.succeed([held(seat)])

const expectMessage = (spec: Effect.Effect<void>, message: string | RegExp) =>
  Effect.map(Effect.exit(spec), (exit) => {
    const text = Exit.isFailure(exit) ? String(Cause.squash(exit.cause)) : "It passed"
    return typeof message === "string" ? assert.include(text, message) : assert.match(text, message)
  })

describe("an aggregate's spec", () => {
  const show = AggregateSpec.of(Show).given(held("A1"))

  it.effect("passes for the right events, state or error", () =>
    Effect.all([
      show.thenState(["A1"]),
      show.when(hold("A2")).thenEvents(held("A2")),
      show.when(hold("A2")).thenState(["A1", "A2"]),
      show.when(hold("A1")).thenError(new Taken({ seat: "A1" })),
      show.when(() => Effect.succeed([])).thenEvents()
    ])
  )

  it.effect("says what was expected and what happened instead", () =>
    Effect.all([
      expectMessage(show.when(hold("A2")).thenEvents(held("A3")), /Expected Held {"seat":"A3".*got Held {"seat":"A2"/),
      expectMessage(show.when(hold("A2")).thenEvents(), "Expected no events, but got Held"),
      expectMessage(show.when(hold("A1")).thenEvents(held("A1")), /but the decision failed with .*"Taken"/),
      expectMessage(show.when(hold("A2")).thenError(new Taken({ seat: "A2" })), /Expected the error .*Taken.*got Held/),
      expectMessage(show.when(hold("A1")).thenError(new Taken({ seat: "A2" })), /"A2".*but got .*"A1"/),
      expectMessage(show.when(hold("A2")).thenState(["A2"]), "The state of show-1")
    ])
  )

  it.effect("passes events and states through their Schemas", () =>
    Effect.all([
      expectMessage(show.given(held("")).thenState([]), "The given Held does not fit its Schema at data.seat"),
      expectMessage(show.when(hold("")).thenEvents(), "The decided Held does not fit its Schema at data.seat"),
      expectMessage(
        show.given(held("A2"), held("A3")).when(hold("A4")).thenEvents(held("A4")),
        "The state does not fit its Schema"
      ),
      show.givenIn("show-1", Reserved.make({ number: 7, customer: "ada" })).thenState(["A1", "A7"])
    ])
  )

  it.effect("folds the tagged events of every stream", () => {
    const folds = {
      holds: Decision.fold({ events: [Held], tags: { customer: "ada" }, initial: 0, evolve: { Held: (n) => n + 1 } })
    }
    const second = (spec: typeof show) =>
      spec.when((seats, { holds }) => (holds >= 2 ? Effect.fail(new TooMany()) : hold("A2")(seats)), { folds })
    return Effect.all([
      second(show.givenIn("show-2", held("A2", "bob"))).thenEvents(held("A2")),
      second(show.givenIn("show-2", Reserved.make({ number: 2, customer: "ada" }))).thenError(new TooMany())
    ])
  })

  it.effect("seals a personal value in evolve and opens it for the decision, as a store does", () => {
    const named = (name: string) => Named.make({ name: Personal.make("1", name) })
    const Customer = Aggregate.make("customer", {
      events: [Named],
      state: Schema.NullOr(Personal.schema(Schema.String)),
      initial: null,
      evolve: { Named: (_, { name }) => name }
    })
    const Leaky = Aggregate.make("customer", {
      events: [Named],
      state: Schema.String,
      initial: "",
      evolve: { Named: (_, { name }) => Personal.getOrElse(name, "") }
    })
    const shouted = AggregateSpec.of(Customer)
      .given(named("Ada"))
      .when((name) => Effect.succeed([named(Personal.getOrElse(name!, "").toUpperCase())]))
    return Effect.all([
      shouted.thenEvents(named("ADA")),
      shouted.thenState(Personal.make("1", "ADA")),
      expectMessage(shouted.thenEvents(named("Ada")), "but got Named"),
      expectMessage(AggregateSpec.of(Leaky).given(named("Ada")).thenState("Ada"), "sealed")
    ])
  })

  it("takes only the aggregate's events, its state and the decision's errors, and needs its services", () => {
    class NextSeat extends Context.Service<NextSeat, string>()("NextSeat") {}
    const next = show.when((seats) => NextSeat.use((seat) => hold(seat)(seats)))
    expectTypeOf(next.thenEvents()).toEqualTypeOf<Effect.Effect<void, never, NextSeat>>()
    // @ts-expect-error Not one of its events.
    show.given(Named.make({ name: Personal.make("1", "Ada") }))
    // @ts-expect-error Not its state.
    void next.thenState([1])
    // @ts-expect-error Not an error of this decision.
    void next.thenError(new TooMany())
  })
})

describe("a projection's spec", () => {
  const Holds = Projection.make("holds", {
    events: [Held],
    categories: ["show"],
    key: ({ data }) => (data.customer === "staff" ? undefined : data.customer),
    state: Schema.Array(Schema.String),
    initial: [],
    evolve: { Held: (seats, { seat }, { stream, version }) => [...seats, `${stream}/${version}/${seat}`] },
    index: { count: (seats) => seats.length }
  })
  const holds = ProjectionSpec.of(Holds).given(
    "show-1",
    held("A1", "bob"),
    Reserved.make({ number: 2, customer: "ada" })
  )

  it.effect("folds each key's events, and leaves out those that the projection ignores", () =>
    Effect.all([
      holds.when("show-2", held("B1")).thenState("ada", ["show-1/2/A2", "show-2/1/B1"]),
      holds.thenState("eve", []),
      holds
        .when("tour-1", held("C1"))
        .when("show-1", held("C1", "staff"), { type: "Other", data: null })
        .thenStates({ ada: ["show-1/2/A2"], bob: ["show-1/1/A1"] })
    ])
  )

  it.effect("names the key that differs, and where the events went", () =>
    Effect.all([
      expectMessage(holds.thenState("ada", []), 'holds at key "ada"'),
      expectMessage(holds.thenState("1", ["A1"]), 'which no event touched (they went to ["bob","ada"])'),
      expectMessage(holds.thenStates({ ada: ["show-1/2/A2"] }), "The states of holds")
    ])
  )
})
