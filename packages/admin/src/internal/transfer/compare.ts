/** Sets a checked file against the store, so that a conflict is found before anything is written. */
import { type AppendError, EventStore, type ReadError, type StoreError } from "#core"
import { SubjectKeys } from "#core/internal"
import { Effect, Equal, Iterable, Stream } from "effect"
import type { Checked } from "./check.ts"
import { type BadLine, ImportConflict, orAdjust, orRenumber } from "./errors.ts"
import type { EventLine, KeyLine } from "./parse.ts"

/** The end of the log. */
export interface Head {
  readonly position: number
  readonly time: number
}

export const readHead: Effect.Effect<Head, StoreError, EventStore> = Effect.gen(function* () {
  const { log } = (yield* EventStore).storage
  const { position, id } = yield* log.head
  const [last] = id === undefined ? [] : yield* log.findEvents([id])
  return { position, time: last?.recordedAt.getTime() ?? 0 }
})

/** The events that the store lacks. One that it has must be the same there. */
export const withoutStored = Effect.fnUntraced(function* (
  events: ReadonlyArray<EventLine>
): Effect.fn.Return<ReadonlyArray<EventLine>, StoreError | ImportConflict, EventStore> {
  const found = yield* (yield* EventStore).storage.log.findEvents(events.map(({ event }) => event.id))
  const stored = new Map(found.map((event) => [event.id, event]))
  for (const { stream, event, line, hasId } of events) {
    const twin = stored.get(event.id)
    if (twin === undefined) continue
    const sameData = JSON.stringify(twin.data) === event.data || Equal.equals(twin.data, JSON.parse(event.data))
    if (sameData && twin.stream === stream && twin.type === event.type) continue
    const problem = hasId
      ? `its id ${event.id} belongs to a different event, at position ${twin.position} of this store`
      : `a different event was imported from this place of this source, to position ${twin.position}. A source may only grow at its end.`
    return yield* new ImportConflict({ line, problem })
  }
  return events.filter(({ event }) => !stored.has(event.id))
})

export const requireLater = (events: ReadonlyArray<EventLine>, { time }: Head): Effect.Effect<void, ImportConflict> => {
  const early = events.find(({ event }) => (event.recordedAt ?? time) < time)
  if (early === undefined) return Effect.void
  const problem = `its recordedAt is earlier than the store's last event, of ${new Date(time).toISOString()}, and time cannot run backwards in a log. ${orAdjust}`
  return Effect.fail(new ImportConflict({ line: early.line, problem }))
}

type Placed = Pick<EventLine, "stream" | "version" | "line">

export const wrongVersion = ({ stream, version, line }: Placed, actual: number): ImportConflict =>
  new ImportConflict({
    line,
    problem: `it is version ${version} of stream ${JSON.stringify(stream)}, which is at version ${actual} in this store. ${orRenumber}`
  })

const requireVersions = Effect.fnUntraced(function* (
  events: ReadonlyArray<Placed>,
  fits: (version: number, actual: number) => boolean
) {
  const streams = [...new Set(events.flatMap(({ stream, version }) => (version === undefined ? [] : stream)))]
  if (streams.length === 0) return
  // With no events, an append only tells the versions.
  const { versions } = yield* (yield* EventStore).appendAll(
    streams.map((stream) => ({ stream, expectedVersion: "any", events: [] }))
  )
  const actual = new Map(streams.map((stream, index) => [stream, versions[index]!]))
  const misfit = events.find(({ stream, version }) => !fits(version!, actual.get(stream)!))
  if (misfit) return yield* wrongVersion(misfit, actual.get(misfit.stream)!)
})

const requireSameKeys = Effect.fnUntraced(function* (
  keys: ReadonlyArray<KeyLine>
): Effect.fn.Return<void, ReadError | ImportConflict, EventStore> {
  const held = yield* SubjectKeys.find(keys.map(({ subject }) => subject))
  const other = keys.find(({ subject, key }) => key !== null && (held.get(subject) ?? key) !== key)
  if (other === undefined) return
  const problem = `subject ${JSON.stringify(other.subject)} has another key in this store, and one subject cannot have two`
  return yield* new ImportConflict({ line: other.line, problem })
})

export const compare = Effect.fnUntraced(function* <E, R>({
  "~plan": { options, batches, mayConflict, versions }
}: Checked<E, R>): Effect.fn.Return<void, E | BadLine | ImportConflict | AppendError, R | EventStore> {
  const continued = Iterable.flatMap(versions.notes(), ([stream, [version, line], previous]) =>
    previous === undefined && version > 1 ? [{ stream, version, line }] : []
  )
  for (const starts of Iterable.chunksOf(continued, Math.min(options.limits?.appendEvents ?? 1000, 1000))) {
    yield* requireVersions(starts, (version, actual) => version <= actual + 1)
  }

  const head = yield* readHead
  const isEmpty = head.position === 0 && (yield* Stream.runCollect(Stream.take(SubjectKeys.all, 1))).length === 0
  if (isEmpty || !mayConflict) return
  let count = 0
  yield* Stream.runForEach(
    Stream.buffer(batches, { capacity: 1 }),
    Effect.fnUntraced(function* ({ events, keys }) {
      yield* requireSameKeys(keys)
      const fresh = yield* withoutStored(events)
      yield* requireVersions(fresh, (version, actual) => version > actual)
      if (!options.adjustTimes) yield* requireLater(fresh, head)
      options.onProgress?.("comparing", (count += events.length))
    })
  )
})
