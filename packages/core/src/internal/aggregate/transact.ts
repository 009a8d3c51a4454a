/** Load, decide, append, and on a conflict decide again. With a warm cache that is one round trip: the append. */
import { Cause, Effect, Exit, Result } from "effect"
import type * as Decision from "../../Decision.ts"
import { type AppendError, type LoadError, StoreError } from "../../Errors.ts"
import type { EventStore, NewEvent } from "../../EventStore.ts"
import type { RecordedEvent } from "../../RecordedEvent.ts"
import type * as Storage from "../../Storage.ts"
import * as check from "../check.ts"
import { decoding } from "../eventSet.ts"
import type { Committed } from "../log/append.ts"
import * as State from "../state.ts"
import { type Folds, foldUpTo } from "./folds.ts"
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

type Outcome = Result.Result<Committed, Conflict> | undefined

const mayHaveCommitted = (exit: Exit.Exit<Outcome, unknown>): boolean =>
  Exit.isSuccess(exit)
    ? exit.value !== undefined && Result.isSuccess(exit.value)
    : Cause.hasInterrupts(exit.cause) || Cause.squash(exit.cause) instanceof StoreError

export const transact = <S, F extends Decision.Folds, E, R>(
  store: EventStore["Service"],
  { stream, model, source, folds, decide, alongside, attempts }: Transaction<S, F, E, R>
): Effect.Effect<Folded<S>, E | AppendError | LoadError, R> => {
  const engine = store["~engine"]

  /** Decides and appends. Gives `undefined` if nothing was decided. */
  const propose = Effect.fnUntraced(function* (loaded: Folded<S>, given?: Folds<F>) {
    const state = yield* State.open(engine.vault, model.codec, loaded.state)
    const events = yield* decide(state, given?.states ?? ({} as Decision.States<F>))
    if (events.length === 0) return undefined
    const stranger = events.find(({ type }) => model.events.find(type) === undefined)
    if (stranger) return yield* check.invalid("events", `the aggregate does not list ${stranger.type}`)
    return yield* orConflict(
      engine.append([{ stream, expectedVersion: loaded.version, expectedId: loaded.id, events }], {
        condition: given?.condition,
        alongside: alongside?.(events as never)
      })
    )
  })

  const conclude = Effect.fnUntraced(function* (loaded: Folded<S>, outcome: Outcome) {
    if (outcome === undefined) return Result.succeed(loaded)
    if (Result.isFailure(outcome)) return Result.fail(outcome.failure)
    const { written } = outcome.success
    const next = written
      ? yield* decoding(() => source.fold(loaded, asRecorded(written[0]!, outcome.success)))
      : yield* source.catchUp(loaded)
    return Result.succeed(yield* source.remember(next))
  })

  const fromStorage = Effect.fnUntraced(function* () {
    const start = yield* source.start
    // The stream and the folds are all read up to one position, so the decision sees one moment.
    const head = folds && (yield* store.head)
    const within: Bound | undefined = head === undefined ? undefined : (at) => at.position <= head
    const loaded = yield* source.remember(yield* source.catchUp(start, within))
    return yield* conclude(loaded, yield* propose(loaded, folds && (yield* foldUpTo(store, folds, head!))))
  })

  /** Only a commit proves that the cached state was current. Any other outcome stands once a read has. */
  const fromCache = Effect.fnUntraced(function* (cached: Folded<S>) {
    const exit = yield* Effect.exit(propose(cached))
    const latest = mayHaveCommitted(exit) ? cached : yield* source.catchUp(cached)
    if (latest === cached) return yield* conclude(cached, yield* exit)
    const loaded = yield* source.remember(latest)
    return yield* conclude(loaded, yield* propose(loaded))
  })

  const attempt = (
    isRetry: boolean
  ): Effect.Effect<Result.Result<Folded<S>, Conflict>, E | AppendError | LoadError, R> => {
    const cached = isRetry || folds ? undefined : source.cached()
    return cached ? fromCache(cached) : fromStorage()
  }

  return engine.turns(stream, untilNoConflict(attempt, attempts))
}
