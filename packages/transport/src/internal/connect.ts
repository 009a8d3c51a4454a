import { Deferred, Effect, Exit, Scope } from "effect"
import type * as Client from "../Client.ts"
import type { Connection } from "../Connection.ts"
import type { ConnectionError } from "../Errors.ts"

/** Waits for `dial` to call `settle`, whose first call counts, and closes the connection with the scope. */
export const untilOpen = Effect.fnUntraced(function* (
  dial: (settle: (failure?: ConnectionError) => void) => Effect.Effect<Connection, ConnectionError>
): Effect.fn.Return<Client.Transport, ConnectionError, Scope.Scope> {
  const opened = Deferred.makeUnsafe<void, ConnectionError>()
  const settle = (failure?: ConnectionError): void =>
    void Deferred.doneUnsafe(opened, failure ? Exit.fail(failure) : Exit.void)
  // Its own scope, so that an attempt that fails or is interrupted leaves nothing in the caller's.
  const scope = yield* Scope.fork(yield* Effect.scope)
  return yield* Effect.acquireRelease(dial(settle), (connection) => Effect.sync(() => connection.close())).pipe(
    Effect.flatMap((connection) => Effect.as(Deferred.await(opened), connection.transport)),
    Scope.provide(scope),
    Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause)))
  )
})
