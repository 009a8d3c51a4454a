/** Mistakes that the compiler lets through, or that JavaScript has no compiler for. */
import { expect, it } from "@effect/vitest"
import { Cause, Effect, Layer, Schema } from "effect"
import { Command, Dispatcher, Event, type EventStore, Reactor } from "foldstream"
import { MemoryStore } from "foldstream/memory"

const Lent = Event.make("Lent", { member: Schema.String }, { tags: { member: ({ member }) => member } })
const Returned = Event.make("Returned", { member: Schema.String })
const Return = Command.make("Return", { payload: {} })

const failureOf = (effect: Effect.Effect<unknown, unknown, EventStore>) =>
  Effect.provide(Effect.map(Effect.flip(Effect.sandbox(effect)), Cause.pretty), MemoryStore.layer())

it("a query by a tag that one of its events lacks is refused", () => {
  // @ts-expect-error
  expect(() => Event.query([Lent, Returned], { member: "ada" })).toThrow("Returned does not declare it")
})

it.live("a handler that returns events in place of appending them fails", () =>
  Effect.gen(function* () {
    const made = Dispatcher.make([Return], { Return: () => Effect.succeed([Returned.make({ member: "ada" })]) })
    const sent = Effect.flatMap(made, ({ send }) => send(Return, {}, { principal: { id: "ada" } }))
    expect(yield* failureOf(sent)).toContain("The handler of Return returned events")
  })
)

it.live("a missing handler, and one for an event that is not listed, are named at start-up", () =>
  Effect.gen(function* () {
    // @ts-expect-error
    const missing: Effect.Effect<unknown, never, EventStore> = Dispatcher.make([Return], {})
    expect(yield* failureOf(missing)).toContain("there is none for Return")
    const handlers = { Lent: () => Effect.void, Returned: () => Effect.void }
    const stray = Effect.scoped(Layer.build(Reactor.layer("mail", { events: [Lent], handlers })))
    expect(yield* failureOf(stray)).toContain("Returned is not among its events")
  })
)
