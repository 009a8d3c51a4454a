/** A read model with one state for each key. The states commit with the checkpoint, so each event counts once. */
import { type Duration, Effect, Layer, type Schema, Stream } from "effect"
import type { InvalidInput, ProjectionBehind, ReadError, StoreError } from "./Errors.ts"
import type * as Event from "./Event.ts"
import { EventStore } from "./EventStore.ts"
import * as check from "./internal/check.ts"
import { fromSchema } from "./internal/codec.ts"
import * as EventSet from "./internal/eventSet.ts"
import { start } from "./internal/processor/start.ts"
import type { IndexValue, Model } from "./internal/projection/model.ts"
import * as Reader from "./internal/projection/reader.ts"
import * as Writer from "./internal/projection/writer.ts"
import { defaultLimits } from "./Limits.ts"
import * as StreamName from "./StreamName.ts"

export type { IndexValue }

/** A key's state, which holds every event up to `position`. */
export type Viewed<State> = Reader.Viewed<State>

/** One page of keys and their states. */
export type Listing<State> = Reader.Listing<State>

export interface GetOptions {
  /** Waits until the projection has reached this position. */
  readonly atLeast?: number | undefined
  /** How long to wait; five seconds by default. */
  readonly timeout?: Duration.Input | undefined
}

/** Any projection. */
export interface Any {
  readonly name: string
  readonly version: number
  readonly events: ReadonlyArray<Event.Any>
  /** Runs the projection. Any number of processes may; reading it does not need this. */
  readonly layer: Layer.Layer<never, InvalidInput | StoreError, EventStore>
  readonly get: (
    key: string,
    options?: GetOptions
  ) => Effect.Effect<Viewed<unknown>, ReadError | ProjectionBehind, EventStore>
  readonly watch: (key: string) => Stream.Stream<unknown, ReadError, EventStore>
  readonly "~definition": Pick<Model<unknown>, "codec" | "initial">
}

export interface Projection<State, E extends Event.Any, Index extends Indexes<State> = {}> extends Any {
  readonly events: ReadonlyArray<E>
  /** A key that no event has touched has the initial state. */
  readonly get: (
    key: string,
    options?: GetOptions
  ) => Effect.Effect<Viewed<State>, ReadError | ProjectionBehind, EventStore>
  /** The present state, then each new one. A slow reader gets the latest, and may miss those in between. */
  readonly watch: (key: string) => Stream.Stream<State, ReadError, EventStore>
  /** In key order, 100 at a time unless `limit` (up to 1,000) says otherwise. */
  readonly list: (options?: {
    readonly where?: { readonly [Field in keyof Index]?: Element<ReturnType<Index[Field]>> } | undefined
    readonly after?: string | undefined
    readonly limit?: number | undefined
  }) => Effect.Effect<Listing<State>, ReadError, EventStore>
  readonly "~definition": Model<State>
}

type Element<A> = Extract<A extends ReadonlyArray<infer One> ? One : A, IndexValue> | undefined

/** For each field, the value or values that a state is listed under. */
export type Indexes<State> = {
  readonly [field: string]: (state: State) => IndexValue | ReadonlyArray<IndexValue> | undefined
}

/** A projection's state. */
export type State<P extends Any> = P["~definition"]["initial"]

/** Defines a keyed projection. */
export const make = <State, E extends Event.Any, Index extends Indexes<State> = {}>(
  name: string,
  options: {
    /** Raise it after any change to what the projection computes, and it is rebuilt beside the old one. */
    readonly version?: number | undefined
    readonly events: ReadonlyArray<E>
    /** Takes events only from streams of these categories. */
    readonly categories?: ReadonlyArray<string> | undefined
    /** Which state an event belongs to, or `undefined` for none. By default, the id in its stream's name. */
    readonly key?: ((event: Event.Recorded<E>) => string | undefined) | undefined
    readonly state: Schema.Codec<State, unknown>
    readonly initial: NoInfer<State>
    readonly evolve: Event.Evolve<NoInfer<State>, E>
    readonly index?: Index & Indexes<NoInfer<State>>
    /** How many nodes can share the work; 1 by default. It can be changed at any time. */
    readonly partitions?: number | undefined
  }
): Projection<State, E, Index> => {
  check.identifier(name, "projection")
  const events = EventSet.make(options.events)
  const model: Model<State> = {
    name,
    version: check.integer(options.version ?? 1, "version", 1),
    events,
    query: check.query([{ types: events.types, categories: options.categories }], "projection", defaultLimits),
    partitions: check.integer(options.partitions ?? 1, "partitions", 1, 256),
    key: (options.key as Model<State>["key"] | undefined) ?? ((event) => StreamName.id(event.stream)),
    initial: options.initial,
    evolve: EventSet.evolveWith(options.evolve),
    codec: fromSchema(options.state),
    index: Object.entries(options.index ?? {})
  }
  return {
    name,
    version: model.version,
    events: options.events,
    layer: Layer.effectDiscard(EventStore.use((store) => start(store, Writer.spec(store["~engine"], model)))).pipe(
      Layer.fresh
    ),
    get: (key, { atLeast = 0, timeout = "5 seconds" } = {}) =>
      EventStore.use((store) => Reader.get(store["~engine"], model, key, atLeast, timeout)),
    watch: (key) => Stream.unwrap(Effect.map(EventStore, (store) => Reader.watch(store["~engine"], model, key))),
    list: ({ where = {}, after, limit = 100 } = {}) =>
      EventStore.use((store) => Reader.list(store["~engine"], model, where, after, limit)),
    "~definition": model
  }
}
