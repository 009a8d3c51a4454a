import type { StoreError } from "#core"
import { persevere } from "#core/internal"
import { Effect } from "effect"

/** Waits out a failing store. Any other error is a defect, which fails the run. */
export const surely = <A, E, R>(
  flow: string,
  effect: Effect.Effect<A, E | StoreError, R>
): Effect.Effect<A, never, R> => Effect.orDie(persevere(effect, `Flow ${flow}`))
