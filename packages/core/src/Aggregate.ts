/** An aggregate is a category of streams, each folded into a state that commands decide on. */
import { Effect, type Schema, Stream, type Types } from "effect"
import type * as Decision from "./Decision.ts"
import type { AppendError, CursorLost, LoadError } from "./Errors.ts"
import type * as Event from "./Event.ts"
import { EventStore, type ReadOptions } from "./EventStore.ts"
import * as Source from "./internal/aggregate/source.ts"
import { type Transaction, transact } from "./internal/aggregate/transact.ts"
import * as check from "./internal/check.ts"
import { fromSchema } from "./internal/codec.ts"
import * as EventSet from "./internal/eventSet.ts"
import * as States from "./internal/state.ts"

/** A state, with the version and position of the last event in it; both are 0 for a stream that does not exist. */
export interface Loaded<State> {
  readonly state: State
  readonly version: number
  readonly position: number
}

/** Leaves out the events after a version, or those recorded after a time. */
export interface AsOf {
  readonly version?: number | undefined
  readonly time?: Date | undefined
}

/** Any aggregate. */
export interface Any {
  readonly category: string
  readonly events: ReadonlyArray<Event.Any>
  /** The name of the stream with this id. */
  readonly stream: (id: string) => string
  readonly load: (id: string, asOf?: AsOf) => Effect.Effect<Loaded<unknown>, LoadError, EventStore>
  readonly "~definition": Pick<States.Model<unknown>, "events" | "codec">
}

/** A kind of stream: its events, and the state that they fold to. */
export interface Aggregate<State, E extends Event.Any, Category extends string = string> extends Any {
  readonly category: Category
  readonly events: ReadonlyArray<E>
  readonly "~definition": States.Model<State>
  /** The present state, or a past one. */
  readonly load: (id: string, asOf?: AsOf) => Effect.Effect<Loaded<State>, LoadError, EventStore>
  /**
   * Loads, decides and appends. After a conflict it decides again, so `decide` must have no side effects. When it fails
   * or returns no events, nothing is written. With `folds`, the append also depends on those states.
   */
  readonly transact: <
    Decided extends Effect.Effect<ReadonlyArray<Event.New<E>>, unknown, unknown>,
    F extends Decision.Folds = {},
    E2 = never,
    R2 = never
  >(
    id: string,
    decide: (state: State, states: Decision.States<F>) => Decided,
    options?: Decision.Options<Event.New<E>, E2, R2> & { readonly folds?: F | undefined }
  ) => Effect.Effect<
    Loaded<State>,
    Effect.Error<Decided> | Types.NoInfer<E2> | AppendError | LoadError,
    Effect.Services<Decided> | Types.NoInfer<R2> | EventStore
  >
  /** One stream's events, decoded: history first, then live. */
  readonly subscribe: (
    id: string,
    options?: Pick<ReadOptions, "after">
  ) => Stream.Stream<Event.Recorded<E>, LoadError | CursorLost, EventStore>
}

/** An aggregate's state. */
export type State<A extends Any> = Effect.Success<ReturnType<A["load"]>>["state"]

/** Defines an aggregate whose streams are named `category-id`. */
export const make = <const State, E extends Event.Any, Category extends string>(
  category: Category,
  options: {
    readonly events: ReadonlyArray<E>
    readonly state: Schema.Codec<State, unknown>
    readonly initial: NoInfer<State>
    readonly evolve: Event.Evolve<NoInfer<State>, E>
  }
): Aggregate<State, E, Category> => {
  check.identifier(category, "category", false)
  const events = EventSet.make(options.events)
  const model: States.Model<State> = {
    events,
    initial: options.initial,
    evolve: EventSet.evolveWith(options.evolve),
    codec: fromSchema(options.state)
  }

  const locate = Effect.fnUntraced(function* (id: string) {
    const store = yield* EventStore
    const { limits } = store["~engine"]
    const stream = yield* check.checked(() => check.name(self.stream(check.name(id, "id", limits)), "stream", limits))
    return { store, stream, source: Source.make(store, self, model, stream) }
  })

  const present = (store: EventStore["Service"], { state, version, position }: Loaded<State>) =>
    Effect.map(States.open(store["~engine"].vault, model.codec, state), (state) => ({ state, version, position }))

  const self: Aggregate<State, E, Category> = {
    category,
    events: options.events,
    stream: (id) => `${category}-${id}`,
    "~definition": model,

    load: Effect.fnUntraced(function* (id, asOf) {
      const { store, source } = yield* locate(id)
      const start = yield* source.start
      if (asOf === undefined) return yield* present(store, yield* source.remember(yield* source.catchUp(start)))
      const { version = Number.MAX_SAFE_INTEGER, time } = asOf
      yield* check.checked(() => check.integer(version, "version"))
      if (Number.isNaN(time?.getTime())) return yield* check.invalid("time", "expected a valid date")
      const within: Source.Bound = (at) => at.version <= version && (time === undefined || at.recordedAt <= time)
      return yield* present(store, yield* source.catchUp(start, within))
    }),

    transact: (id, decide, { folds, alongside, attempts } = {}) =>
      Effect.flatMap(locate(id), ({ store, stream, source }) => {
        // The signature takes the errors and services from `decide` as a whole, so that its branches may differ.
        const transaction = { store, stream, model, source, folds, decide, alongside, attempts } as Transaction<
          State,
          unknown,
          unknown
        >
        const folded = transact(transaction) as Effect.Effect<Source.Folded<State>>
        return Effect.flatMap(folded, (loaded) => present(store, loaded))
      }),

    subscribe: (id, { after } = {}) =>
      Stream.unwrap(
        Effect.map(locate(id), ({ store, stream }) =>
          store
            .subscribe({ after, query: [{ streams: [stream] }] })
            .pipe(Stream.mapArrayEffect((page) => events.open(page, store["~engine"].vault)))
        )
      )
  }
  return self
}
