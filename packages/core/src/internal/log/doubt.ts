import { Effect } from "effect"
import { StoreError } from "../../Errors.ts"

/** For a step that follows a commit, or may: an outage there must not tell the caller that nothing was written. */
export const afterCommit = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E | StoreError, R> =>
  Effect.mapError(effect, (error) =>
    error instanceof StoreError ? new StoreError({ reason: "OutcomeUnknown", message: error.message }) : error
  )
