/** Load, decide, append, and on a conflict decide again. With a warm cache that is one round trip: the append. */
import { Effect, Result } from "effect"
import type * as Decision from "../../Decision.ts"
import type { AppendError, LoadError } from "../../Errors.ts"
import type { EventStore, NewEvent } from "../../EventStore.ts"
import type { RecordedEvent } from "../../RecordedEvent.ts"
import type * as Storage from "../../Storage.ts"
import * as check from "../check.ts"
import { decoding } from "../eventSet.ts"
import * as State from "../state.ts"
import { foldUpTo } from "./folds.ts"
import { type Conflict, orConflict, untilNoConflict } from "./retry.ts"
import type { Bound, Folded, Source } from "./source.ts"

export interface Transaction<S, F extends Decision.Folds, E, R> {
  readonly stream: string
  readonly model: State.Model<S>
  readonly source: Source<S>
  readonly folds: F | undefined
  readonly decide: (state: S, states: Decision.States<F>) => Effect.Effect<ReadonlyArray<NewEvent>, E, R>
  readonly alongside: ((events: never) => Effect.Effect<unknown, E, R>) | undefined
  readonly attempts: number | undefined
}

/** The events as a later read will return them, so that the cache holds just what a cold load would. */
const asRecorded = ({ stream, events }: Storage.Write, receipt: Storage.Receipt): ReadonlyArray<RecordedEvent> =>
  events.map(({ id, type, schemaVersion, data, metadata, tags }, index) => ({
    id,
    stream,
    version: receipt.versions[0]! - events.length + index + 1,
    position: receipt.position - events.length + index + 1,
    type,
    schemaVersion,
    data: JSON.parse(data),
    metadata: JSON.parse(metadata),
    tags,
    recordedAt: receipt.recordedAt
  }))

export const transact = <S, F extends Decision.Folds, E, R>(
  store: EventStore["Service"],
  { stream, model, source, folds, decide, alongside, attempts }: Transaction<S, F, E, R>
): Effect.Effect<Folded<S>, E | AppendError | LoadError, R> => {
  const engine = store["~engine"]

  const attempt: (
    mustRead: boolean
  ) => Effect.Effect<Result.Result<Folded<S>, Conflict>, E | AppendError | LoadError, R> = Effect.fnUntraced(
    function* (mustRead) {
      const trusted = mustRead || folds ? undefined : source.cached()
      const start = trusted ?? (yield* source.start)
      // The stream and the folds are all read up to one position, so the decision sees one moment.
      const head = folds && (yield* store.head)
      const within: Bound | undefined = head === undefined ? undefined : (at) => at.position <= head
      const loaded = trusted ?? (yield* source.remember(yield* source.catchUp(start, within)))
      const given = folds && (yield* foldUpTo(store, folds, head!))

      const state = yield* State.open(engine.vault, model.codec, loaded.state)
      const decision = yield* Effect.result(decide(state, given?.states ?? ({} as Decision.States<F>)))
      if (Result.isFailure(decision) || decision.success.length === 0) {
        // No append will check this decision, so a cached state has to be checked here.
        const latest = trusted ? yield* source.catchUp(loaded) : loaded
        if (latest !== loaded) return yield* Effect.andThen(source.remember(latest), attempt(true))
        return Result.isFailure(decision) ? yield* Effect.fail(decision.failure) : Result.succeed(loaded)
      }

      const events = decision.success
      const stranger = events.find(({ type }) => model.events.find(type) === undefined)
      if (stranger) return yield* check.invalid("events", `the aggregate does not list ${stranger.type}`)
      const appended = yield* orConflict(
        engine.append([{ stream, expectedVersion: loaded.version, expectedId: loaded.id, events }], {
          condition: given?.condition,
          alongside: alongside?.(events as never)
        })
      )
      if (Result.isFailure(appended)) return Result.fail(appended.failure)

      const { written } = appended.success
      const next = written
        ? yield* decoding(() => source.fold(loaded, asRecorded(written[0]!, appended.success)))
        : yield* source.catchUp(loaded)
      return Result.succeed(yield* source.remember(next))
    }
  )

  return engine.turns(stream, untilNoConflict(attempt, attempts))
}
