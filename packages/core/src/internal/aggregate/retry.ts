import { Effect, Random, Result } from "effect"
import { ConditionFailed, VersionConflict } from "../../Errors.ts"

export type Conflict = VersionConflict | ConditionFailed

/** Sets the append's own conflict apart from any that `decide` may fail with. */
export const orConflict = <A, E, R>(append: Effect.Effect<A, E, R>): Effect.Effect<Result.Result<A, Conflict>, E, R> =>
  Effect.matchEffect(append, {
    onSuccess: (value) => Effect.succeed(Result.succeed(value)),
    onFailure: (error) =>
      error instanceof VersionConflict || error instanceof ConditionFailed
        ? Effect.succeed(Result.fail(error))
        : Effect.fail(error)
  })

/** Decides again after each conflict: at once the first time, then after a random pause of up to 100 ms. */
export const untilNoConflict = Effect.fnUntraced(function* <A, E, R>(
  attempt: (isRetry: boolean) => Effect.Effect<Result.Result<A, Conflict>, E, R>,
  attempts: number = 64
): Effect.fn.Return<A, E | Conflict, R> {
  for (let count = 1; ; count++) {
    const result = yield* attempt(count > 1)
    if (Result.isSuccess(result)) return result.success
    if (count >= attempts) return yield* result.failure
    if (count > 1) yield* Effect.sleep((yield* Random.next) * Math.min(2 ** count, 100))
  }
})
