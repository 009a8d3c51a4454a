/** Checks the log's invariants. It only reads, and is sound while others write. */
import { type Cursor, type CursorLost, EventStore, type ReadError, type RecordedEvent, type Storage } from "#core"
import { SubjectKeys } from "#core/internal"
import { Effect, Predicate, Stream } from "effect"
import { makeLedger } from "./internal/transfer/ledger.ts"
import { sealedIn } from "./internal/transfer/sealed.ts"
import { Scratch } from "./Scratch.ts"

/** One broken invariant. */
export interface Problem {
  /** `storage` is whatever the database's own audit finds, such as an index that disagrees with the log. */
  readonly kind: "order" | "time" | "version" | "id" | "shape" | "key" | "checkpoint" | "storage"
  readonly message: string
}

/** What was examined, and what is wrong. */
export interface Report {
  readonly events: number
  readonly streams: number
  /** Up to 100 of each kind. The log is sound if there are none. */
  readonly problems: ReadonlyArray<Problem>
  /** Whether there are more problems than those. */
  readonly truncated: boolean
}

type Found = (kind: Problem["kind"], message: string) => void

const maxOfKind = 100

const checkKeys = Effect.fnUntraced(function* (events: ReadonlyArray<RecordedEvent>, found: Found) {
  const fields = events.flatMap(({ data, position }) => sealedIn(data).map((field) => ({ ...field, position })))
  const keys = yield* SubjectKeys.find(new Set(fields.map(({ subject }) => subject)))
  const checkField = Effect.fnUntraced(function* ({ subject, sealed, position }: (typeof fields)[number]) {
    const key = keys.get(subject)
    if (key === null || (key !== undefined && (yield* SubjectKeys.opens(key, sealed)))) return
    const problem = key === undefined ? "who has neither a key nor a tombstone" : "whose key does not open it"
    found(
      "key",
      `The event at position ${position} has a personal field of subject ${JSON.stringify(subject)}, ${problem}`
    )
  })
  yield* Effect.forEach(fields, checkField, { concurrency: 16, discard: true })
})

/** A processor whose last event is gone has built on a log that is no longer this one. */
const checkCheckpoints = Effect.fnUntraced(function* (found: Found) {
  const { log, documents } = (yield* EventStore).storage
  for (let after: string | undefined = ""; after !== undefined;) {
    const page: ReadonlyArray<Storage.Document> = yield* documents.list({ collection: "checkpoints", after }, 1000)
    for (const { key, value } of page) {
      const { position, id } = (JSON.parse(value) as { readonly cursor: Cursor }).cursor
      const { anchor, head } = yield* log.read({ query: "all", after: position, upTo: position, limit: 1, maxBytes: 1 })
      if (position <= head.position && (id === undefined || id === anchor)) continue
      found("checkpoint", `The checkpoint ${key} names an event at position ${position} that is not in the log`)
    }
    after = page[999]?.key
  }
})

/** Reads the whole log. */
export const run = Effect.fn("Verify.run")(function* ({
  onProgress
}: { readonly onProgress?: ((events: number) => void) | undefined } = {}): Effect.fn.Return<
  Report,
  ReadError | CursorLost,
  EventStore
> {
  const store = yield* EventStore
  const scratch = yield* Scratch
  const ids = makeLedger<number>(scratch)
  const versions = makeLedger<[version: number, position: number]>(scratch)
  const report = { events: 0, streams: 0, problems: [] as Array<Problem>, truncated: false }
  const counts = new Map<Problem["kind"], number>()
  const found: Found = (kind, message) => {
    const count = counts.get(kind) ?? 0
    counts.set(kind, count + 1)
    if (count < maxOfKind) report.problems.push({ kind, message })
    else report.truncated = true
  }

  let previous: RecordedEvent | undefined
  const checkEvent = (event: RecordedEvent): void => {
    const { position, stream, type, schemaVersion, metadata, recordedAt } = event
    const flaw = (kind: Problem["kind"], what: string) => found(kind, `The event at position ${position} ${what}`)
    if (previous && position <= previous.position) flaw("order", `comes after position ${previous.position}`)
    if (previous && recordedAt.getTime() < previous.recordedAt.getTime())
      flaw("time", "is older than the one before it")
    if (stream === "" || type === "") flaw("shape", "has an empty stream name or type")
    if (schemaVersion < 1) flaw("shape", `has the schema version ${schemaVersion}`)
    if (!Predicate.isObject(metadata)) flaw("shape", "has metadata that is not an object")
    ids.note(event.id, position)
    versions.note(stream, [event.version, position])
    previous = event
  }
  yield* Stream.runForEachArray(store.read(), (page) => {
    page.forEach(checkEvent)
    report.events += page.length
    onProgress?.(report.events)
    return checkKeys(page, found)
  })

  for (const [id, position, before] of ids.notes()) {
    if (before !== undefined) found("id", `The events at positions ${before} and ${position} share the id ${id}`)
  }
  for (const [stream, [version, position], before] of versions.notes()) {
    if (before === undefined) report.streams++
    const expected = (before?.[0] ?? 0) + 1
    if (version === expected) continue
    found(
      "version",
      `Stream ${JSON.stringify(stream)} has version ${version} at position ${position}, where ${expected} should be`
    )
  }
  yield* checkCheckpoints(found)
  for (const message of yield* store.storage.log.audit?.(maxOfKind + 1) ?? Effect.succeed([])) found("storage", message)
  return report
})
