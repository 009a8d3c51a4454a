import { Reactor, type StoreError } from "#core"
import { Effect } from "effect"

export const shared: (typeof Reactor)["~shared"] = Reactor["~shared"]

/** Waits out a failing store. Any other error is a defect, which fails the run. */
export const surely = <A, E, R>(
  flow: string,
  effect: Effect.Effect<A, E | StoreError, R>
): Effect.Effect<A, never, R> => Effect.orDie(shared.persevere(effect, `Flow ${flow}`))
