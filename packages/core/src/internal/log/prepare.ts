/** Checks and encodes an append before it is queued, so that a bad one can never fail its neighbours. */
import { Effect, Predicate, Result } from "effect"
import type { ReadError, SubjectForgotten } from "../../Errors.ts"
import type * as Event from "../../Event.ts"
import type { AppendOptions, NewEvent, StreamAppend } from "../../EventStore.ts"
import type { Limits } from "../../Limits.ts"
import type { Metadata } from "../../RecordedEvent.ts"
import type * as Storage from "../../Storage.ts"
import * as check from "../check.ts"
import { type Issue, toInvalidInput } from "../codec.ts"
import { deriveTags } from "../eventSet.ts"
import { hash } from "../hash.ts"
import * as json from "../json.ts"
import { uuid } from "../uuid.ts"
import type { Vault } from "../vault.ts"

type Sealed = ReadonlyMap<NewEvent, Result.Result<unknown, Issue>>

const definitionOf = (event: NewEvent): Event.Any | undefined => (event as Partial<Event.New<Event.Any>>)["~event"]

const orThrow = (result: Result.Result<unknown, Issue>, field: string): unknown => {
  if (Result.isFailure(result)) throw toInvalidInput(field, result.failure)
  return result.success
}

/** The event as plain JSON, with the version and the tags that its definition gives it. */
const untyped = (event: NewEvent, field: string, sealed: Sealed | undefined): NewEvent => {
  const definition = definitionOf(event)
  if (definition === undefined) return event
  const { codec, tags } = definition["~definition"]
  const data = orThrow(sealed?.get(event) ?? codec.encode(event.data), `${field}.data`)
  // Tags are derived from what a reader would get, in which personal fields are sealed.
  const derived = tags.length === 0 ? [] : deriveTags(definition, orThrow(codec.decode(data), `${field}.data`))
  return { ...event, data, schemaVersion: definition.schemaVersion, tags: [...derived, ...(event.tags ?? [])] }
}

const sized = (text: string, field: string, limits: Limits): number => {
  const size = check.byteLength(text)
  check.within(size, field, limits, "eventBytes")
  return size
}

/** Throws, like the functions of check.ts. `path` goes before a field's name in a message. */
export const encodeEvent = (
  event: NewEvent,
  path: string,
  limits: Limits,
  ambient: Metadata = {},
  ambientJson: string = "{}"
): Storage.EncodedEvent => {
  if (event.metadata !== undefined && !Predicate.isObject(event.metadata)) {
    throw check.invalid(`${path}metadata`, "expected an object")
  }
  const data = json.stringify(event.data, `${path}data`, limits)
  const metadata = event.metadata
    ? json.stringify({ ...ambient, ...event.metadata }, `${path}metadata`, limits)
    : ambientJson
  const size = sized(data, `${path}data`, limits) + sized(metadata, `${path}metadata`, limits)
  const tags = check.names(event.tags ?? [], `${path}tags`, limits)
  check.within(tags.length, `${path}tags`, limits, "tags")
  return {
    id: event.id === undefined ? uuid() : check.uuid(event.id, `${path}id`),
    type: check.name(event.type, `${path}type`, limits),
    schemaVersion: check.integer(event.schemaVersion ?? 1, `${path}schemaVersion`, 1, 2 ** 31 - 1),
    data,
    metadata,
    tags,
    size
  }
}

const encodeWrites = (
  writes: ReadonlyArray<StreamAppend>,
  ambient: Metadata,
  sealed: Sealed | undefined,
  limits: Limits
): ReadonlyArray<Storage.Write> => {
  const ambientJson = json.stringify(ambient, "metadata", limits)
  const seen = new Set<string>()
  let count = 0
  let bytes = 0

  const once = (value: string, field: string): string => {
    if (seen.size === seen.add(value).size) throw check.invalid(field, "it occurs twice in this append")
    return value
  }
  const encode = (event: NewEvent, field: string): Storage.EncodedEvent => {
    const encoded = encodeEvent(event, `${field}.`, limits, ambient, ambientJson)
    check.within((bytes += encoded.size), "The append", limits, "appendBytes")
    if (event.id !== undefined) once(encoded.id, `${field}.id`)
    return encoded
  }

  check.within(writes.length, "The number of streams", limits, "appendEvents")
  return writes.map(({ stream, expectedVersion, expectedId, events }, index) => {
    const at = writes.length === 1 ? "" : `writes[${index}].`
    once(`stream ${check.name(stream, `${at}stream`, limits)}`, `${at}stream`)
    check.within((count += events.length), "The number of events", limits, "appendEvents")
    return {
      stream,
      expectedVersion: expectedVersion === "any" ? "any" : check.integer(expectedVersion, `${at}expectedVersion`),
      expectedId: expectedId === undefined ? undefined : check.uuid(expectedId, `${at}expectedId`),
      events: events.map((event, n) => encode(untyped(event, `${at}events[${n}]`, sealed), `${at}events[${n}]`))
    }
  })
}

/** What makes two appends the same request. Ids, metadata and expectations may differ from one attempt to the next. */
const fingerprint = (writes: ReadonlyArray<Storage.Write>): string => {
  const content = writes.map(({ stream, events }) => [stream, events.map(({ type, data }) => [type, JSON.parse(data)])])
  return hash(json.canonical(content)).toString(36)
}

const withPersonalFields = (writes: ReadonlyArray<StreamAppend>): ReadonlyArray<NewEvent> =>
  check.list(writes, "writes").flatMap((write) =>
    check.list(write.events, "events").filter((event, index) => {
      if (!Predicate.isObject(event)) throw check.invalid(`events[${index}]`, "expected an event")
      return definitionOf(event)?.["~definition"].codec.personal !== undefined
    })
  )

export const prepare = Effect.fnUntraced(function* (
  input: ReadonlyArray<StreamAppend>,
  { condition, idempotencyKey }: AppendOptions<unknown, unknown>,
  metadata: Metadata,
  { vault, limits }: { readonly vault: Vault; readonly limits: Limits }
): Effect.fn.Return<Storage.Append, ReadError | SubjectForgotten> {
  const personal = yield* check.checked(() => withPersonalFields(input))
  const seal = (event: NewEvent) =>
    Effect.map(
      vault.seal(definitionOf(event)!["~definition"].codec, event.data, "fail"),
      (data) => [event, data] as const
    )
  const sealed = personal.length === 0 ? undefined : new Map(yield* Effect.forEach(personal, seal, { concurrency: 64 }))

  return yield* check.checked(() => {
    const writes = encodeWrites(input, metadata, sealed, limits)
    const key = idempotencyKey === undefined ? undefined : check.name(idempotencyKey, "idempotencyKey", limits)
    return {
      writes,
      keys: key === undefined ? [] : [{ key: `append:${key}`, fingerprint: fingerprint(writes), outcome: undefined }],
      condition: condition && {
        query: check.query(condition.query, "condition.query", limits),
        after: check.integer(condition.after ?? 0, "condition.after")
      }
    }
  })
})
