import { Effect, Exit, Scope } from "effect"

/** Acquires in a child scope, which can be closed early. */
export const closable = <A, E>(
  acquire: Effect.Effect<A, E, Scope.Scope>
): Effect.Effect<readonly [A, Effect.Effect<void>], E, Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Scope.fork(yield* Effect.scope)
    return [yield* Scope.provide(acquire, scope), Scope.close(scope, Exit.void)] as const
  })
