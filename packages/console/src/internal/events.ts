/** Events and states as the page gets them. */
import { type EventStore, Personal, type ReadError, type RecordedEvent } from "#core"
import { Effect, Predicate } from "effect"

/**
 * As JSON text, with only enough of each ciphertext to tell two apart. A whole one could be sent in a command, and
 * read back decrypted from a stream of the sender's own.
 */
export const toText = (json: unknown): string =>
  JSON.stringify(json, (_, value: unknown) =>
    Predicate.isObject(value) && Predicate.isString(value["sealed"]) && Predicate.isString(value["subject"])
      ? { ...value, sealed: `${value["sealed"].slice(0, 8)}…` }
      : value
  )

export interface Shown extends Omit<RecordedEvent, "data"> {
  /** JSON. */
  readonly data: string
}

export const shown = (event: RecordedEvent): Effect.Effect<Shown, ReadError, EventStore> =>
  Effect.map(Personal.reveal(event.data), (data) => ({ ...event, data: toText(data) }))

export interface Row extends Pick<RecordedEvent, "position" | "stream" | "version" | "type" | "recordedAt"> {
  /** The start of its data. */
  readonly preview: string
}

export const row = (event: RecordedEvent): Effect.Effect<Row, ReadError, EventStore> =>
  Effect.map(shown(event), ({ position, stream, version, type, recordedAt, data }) => ({
    position,
    stream,
    version,
    type,
    recordedAt,
    preview: data.length > 200 ? `${data.slice(0, 200).toWellFormed()}…` : data
  }))
