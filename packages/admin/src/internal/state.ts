import { type Aggregate, type EventStore, InvalidInput, type LoadError } from "#core"
import { Effect, Result } from "effect"

/** States as JSON. */
export interface StateChange {
  readonly before: unknown
  readonly after: unknown
}

/** An aggregate's state on either side of the event with this version. */
export const stateAt = (
  aggregate: Aggregate.Any,
  id: string,
  version: number
): Effect.Effect<StateChange, LoadError, EventStore> => {
  const load = Effect.fnUntraced(function* (version: number) {
    const json = aggregate["~definition"].codec.encode((yield* aggregate.load(id, { version })).state)
    if (Result.isSuccess(json)) return json.success
    return yield* new InvalidInput({ field: `state${json.failure.path}`, problem: json.failure.problem })
  })
  return Effect.all({ before: load(Math.max(version - 1, 0)), after: load(version) }, { concurrency: 2 })
}
