/** Turns what the server sent into typed values. A mismatch means that the two sides have different definitions. */
import { type Aggregate, type Event, type RecordedEvent, StreamName } from "#core"
import { ApiError, type ServerMessage } from "#protocol"
import { Effect, Result } from "effect"

/** An event as a client sees it. Pass its `cursor` as `after` to resume from it. */
export type Received<E extends Event.Any> = E extends Event.Any
  ? Omit<RecordedEvent<E["type"], Event.Data<E>>, "metadata" | "tags"> & { readonly cursor: string }
  : never

const mismatch = (what: string): ApiError =>
  new ApiError({ code: "Internal", message: `The client's definitions do not match the server's. ${what}` })

export const decoded = <A>(
  result: Result.Result<A, { readonly path: string; readonly problem: string }>,
  what: string
): Effect.Effect<A, ApiError> =>
  Result.isSuccess(result)
    ? Effect.succeed(result.success)
    : Effect.fail(mismatch(`${what}${result.failure.path}: ${result.failure.problem}`))

/** Refuses a value as the server would, without asking it. */
export const encoded = (
  result: Result.Result<unknown, { readonly path: string; readonly problem: string }>,
  what: string
): Effect.Effect<unknown, ApiError> => {
  if (Result.isSuccess(result)) return Effect.succeed(result.success)
  const field = what + result.failure.path
  return Effect.fail(
    new ApiError({ code: "InvalidInput", field, message: `Invalid ${field}: ${result.failure.problem}` })
  )
}

/** Clients are sent neither. */
const [metadata, tags] = [{}, []]

export const decodeEvents = (
  aggregates: ReadonlyArray<Aggregate.Any>,
  events: ReadonlyArray<ServerMessage.Event>
): Effect.Effect<ReadonlyArray<Received<Event.Any>>, ApiError> =>
  Effect.try({
    try: () => {
      // Neighbours mostly have the same stream and time, and finding either is a good part of the work.
      let previous: ServerMessage.Event | undefined
      let set: Aggregate.Any["~definition"]["events"] | undefined
      let time = 0
      return events.map((sent) => {
        const { cursor, id, stream, version, position } = sent
        if (stream !== previous?.stream)
          set = aggregates.find(({ category }) => category === StreamName.category(stream))?.["~definition"].events
        if (sent.recordedAt !== previous?.recordedAt) time = Date.parse(sent.recordedAt)
        previous = sent
        const recordedAt = new Date(time)
        const stored = {
          id,
          stream,
          version,
          position,
          type: sent.type,
          schemaVersion: sent.schemaVersion,
          data: sent.data,
          metadata,
          tags,
          recordedAt
        }
        const { type, schemaVersion, data } = set!.decode(stored)
        return { cursor, id, stream, version, position, type, schemaVersion, data, recordedAt }
      })
    },
    catch: (error) => mismatch(error instanceof Error ? error.message : String(error))
  })
