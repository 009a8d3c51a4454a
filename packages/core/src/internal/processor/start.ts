import { Effect, Exit, Scope } from "effect"
import type { InvalidInput, StoreError } from "../../Errors.ts"
import type { EventStore } from "../../EventStore.ts"
import type { RecordedEvent } from "../../RecordedEvent.ts"
import { invalid } from "../check.ts"
import type { Spec } from "./spec.ts"
import { supervise } from "./supervisor.ts"

/** Runs a processor in this instance until the last scope that asked for it closes. */
export const start = Effect.fnUntraced(function* <A extends RecordedEvent>(
  store: EventStore["Service"],
  spec: Spec<A>
): Effect.fn.Return<void, InvalidInput | StoreError, Scope.Scope> {
  const { processors } = store["~engine"]
  const running = processors.get(spec.id) ?? { definition: spec.definition, scope: Scope.makeUnsafe(), users: 0 }
  if (running.definition !== spec.definition) {
    return yield* invalid(`processor name ${JSON.stringify(spec.id)}`, "another processor in this program has it")
  }
  processors.set(spec.id, running)
  const isFirst = running.users++ === 0
  yield* Effect.addFinalizer(() => {
    if (--running.users > 0) return Effect.void
    processors.delete(spec.id)
    return Scope.close(running.scope, Exit.void)
  })
  if (isFirst) yield* Scope.provide(supervise(store, spec), running.scope)
})
