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

export const decodeEvents = (
  aggregates: ReadonlyArray<Aggregate.Any>,
  events: ReadonlyArray<ServerMessage.Event>
): Effect.Effect<ReadonlyArray<Received<Event.Any>>, ApiError> =>
  Effect.try({
    try: () =>
      events.map(
        ({
          cursor,
          id,
          stream,
          version,
          position,
          type: sentType,
          schemaVersion: sentVersion,
          data: json,
          recordedAt: at
        }) => {
          const category = StreamName.category(stream)
          const recordedAt = new Date(at)
          const { type, schemaVersion, data } = aggregates
            .find((aggregate) => aggregate.category === category)!
            ["~definition"].events.decode({
              id,
              stream,
              version,
              position,
              type: sentType,
              schemaVersion: sentVersion,
              data: json,
              metadata: {},
              tags: [],
              recordedAt
            })
          return { cursor, id, stream, version, position, type, schemaVersion, data, recordedAt }
        }
      ),
    catch: (error) => mismatch(error instanceof Error ? error.message : String(error))
  })
