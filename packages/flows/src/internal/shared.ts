import { Reactor, type StoreError } from "#core"
import { Effect } from "effect"

const { "~shared": parts } = Reactor

/** What core lends to this package alone. */
export const shared: (typeof Reactor)["~shared"] = parts

/** Waits out a failing store. Any other error is a defect, which fails the run. */
export const surely = <A, E, R>(
  flow: string,
  effect: Effect.Effect<A, E | StoreError, R>
): Effect.Effect<A, never, R> => Effect.orDie(shared.persevere(effect, `Flow ${flow}`))
