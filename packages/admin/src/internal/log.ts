import {
  type CursorLost,
  EventStore,
  type ListStreamsOptions,
  type Query,
  type ReadError,
  type ReadStreamOptions,
  type RecordedEvent,
  type StreamSummary
} from "#core"
import { Effect, Stream } from "effect"

/** An event must meet every part that is given. */
export interface Filter {
  readonly stream?: string | undefined
  readonly category?: string | undefined
  readonly type?: string | undefined
  readonly tag?: string | undefined
  readonly correlationId?: string | undefined
}

/** Which part of the log to read. */
export interface LogOptions extends Filter, Pick<ReadStreamOptions, "direction" | "limit"> {
  /** A position, exclusive. */
  readonly after?: number | undefined
  /** A position, inclusive. */
  readonly upTo?: number | undefined
}

const only = (name: string | undefined) => (name === undefined ? undefined : [name])

const toQuery = ({ stream, category, type, tag, correlationId }: Filter): Query.Query =>
  (stream ?? category ?? type ?? tag ?? correlationId) === undefined
    ? "all"
    : [{ streams: only(stream), categories: only(category), types: only(type), tags: only(tag), correlationId }]

/** The log as it is now. */
export const log = (options: LogOptions = {}): Stream.Stream<RecordedEvent, ReadError | CursorLost, EventStore> =>
  Stream.unwrap(EventStore.useSync((store) => store.read({ ...options, query: toQuery(options) })))

/** The events after a position, and then live ones. Without `after`, only those from now on. */
export const tail = (
  options: Filter & Pick<LogOptions, "after"> = {}
): Stream.Stream<RecordedEvent, ReadError | CursorLost, EventStore> =>
  Stream.unwrap(
    EventStore.use((store) =>
      Effect.map(store.head, (head) => store.subscribe({ after: options.after ?? head, query: toQuery(options) }))
    )
  )

/** The event at this position, if there is one. */
export const event = (position: number): Effect.Effect<RecordedEvent | undefined, ReadError | CursorLost, EventStore> =>
  Effect.map(Stream.runCollect(log({ after: Math.max(position - 1, 0), upTo: position })), ([found]) => found)

/** One stream's events. */
export const readStream = (
  stream: string,
  options?: ReadStreamOptions
): Stream.Stream<RecordedEvent, ReadError, EventStore> =>
  Stream.unwrap(EventStore.useSync((store) => store.readStream(stream, options)))

/** A page of the streams by name, each with its version and last event. */
export const streams = (
  options?: ListStreamsOptions
): Effect.Effect<ReadonlyArray<StreamSummary>, ReadError, EventStore> =>
  EventStore.use((store) => store.listStreams(options))
