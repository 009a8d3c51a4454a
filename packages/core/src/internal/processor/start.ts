import { Effect, Exit, Scope } from "effect"
import type { InvalidInput, StoreError } from "../../Errors.ts"
import type { EventStore } from "../../EventStore.ts"

import { invalid } from "../check.ts"
import type { Job } from "./spec.ts"
import { supervise } from "./supervisor.ts"

/** Runs a processor in this instance until the last scope that asked for it closes. */
export const start = Effect.fnUntraced(function* (
  store: EventStore["Service"],
  job: Job
): Effect.fn.Return<void, InvalidInput | StoreError, Scope.Scope> {
  const { processors } = store["~engine"]
  if (typeof job.from === "number" && !(Number.isSafeInteger(job.from) && job.from >= 0)) {
    return yield* invalid(`from of ${job.id}`, "expected a position")
  }
  const running = processors.get(job.id) ?? { definition: job.definition, scope: Scope.makeUnsafe(), users: 0 }
  if (running.definition !== job.definition) {
    return yield* invalid(`processor name ${JSON.stringify(job.id)}`, "another processor in this program has it")
  }
  processors.set(job.id, running)
  const isFirst = running.users++ === 0
  yield* Effect.addFinalizer(() => {
    if (--running.users > 0) return Effect.void
    processors.delete(job.id)
    return Scope.close(running.scope, Exit.void)
  })
  if (isFirst) yield* Scope.provide(supervise(store, job), running.scope)
})
