/** What a store gives to the contract suite, and the fixture that the cases build from it. */
import { EventStore, type Store } from "#core"
import { Effect, type Scope } from "effect"
import type { Case } from "../internal/suite.ts"

export type Instance = EventStore["Service"]

/** An empty database. */
export interface EventStoreContext {
  /** Starts one more instance on it, as a second node or a restart would. Closing the scope must stop only that one. */
  readonly open: (options?: Store.Options) => Effect.Effect<Instance, unknown, Scope.Scope>
}

/** Makes a fresh, empty database. A case may ask for more than one. */
export type EventStoreSetup = () => Effect.Effect<EventStoreContext, unknown, Scope.Scope>

export interface Fixture extends EventStoreContext {
  /** An instance with the default options, which is also the case's `EventStore` service. */
  readonly store: Instance
  /** An instance on another database. */
  readonly elsewhere: Effect.Effect<Instance, unknown, Scope.Scope>
}

export type Cases = ReadonlyArray<Case<Fixture>>

export const makeFixture = (setup: EventStoreSetup): Effect.Effect<Fixture, unknown, Scope.Scope> =>
  Effect.gen(function* () {
    const { open } = yield* setup()
    return { open, store: yield* open(), elsewhere: Effect.flatMap(Effect.suspend(setup), (other) => other.open()) }
  })

/** Runs the effect on this instance. */
export const on = <A, E, R>(
  store: Instance,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, Exclude<R, EventStore>> => Effect.provideService(effect, EventStore, store)

export const requirement = (
  name: string,
  body: (fixture: Fixture) => Effect.gen.Return<void, unknown, EventStore | Scope.Scope>
): Case<Fixture> => ({
  name,
  run: (fixture) =>
    on(
      fixture.store,
      Effect.gen(() => body(fixture))
    )
})
