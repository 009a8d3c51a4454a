/** The one path from a stored event to a typed one: find its definition, decode it, upcast it. */
import { type Array as Arr, Effect, Result } from "effect"
import { type LoadError, UnreadableEvent } from "../Errors.ts"
import type * as Event from "../Event.ts"
import type { RecordedEvent } from "../RecordedEvent.ts"
import * as check from "./check.ts"
import type { Issue } from "./codec.ts"
import type { Vault } from "./vault.ts"

export interface EventSet<E extends Event.Any> {
  /** Every name that these events have been stored under. */
  readonly types: ReadonlyArray<string>
  /** The definition with this present name. */
  readonly find: (type: string) => E | undefined
  /** Leaves personal fields sealed. Throws `UnreadableEvent`. */
  readonly decode: (event: RecordedEvent) => Event.Recorded<E>
  /** Decrypts personal fields too. */
  readonly open: <Page extends ReadonlyArray<RecordedEvent>>(
    events: Page,
    vault: Vault
  ) => Effect.Effect<Arr.ReadonlyArray.With<Page, Event.Recorded<E>>, LoadError>
}

/** How to read one stored version. */
interface Reader {
  readonly stored: Event.Any
  readonly current: Event.Any
  readonly upcast: (data: never) => unknown
}

/** The event and the versions before it, newest first. */
export const lineage = (event: Event.Any): ReadonlyArray<Event.Any> => {
  const former = event["~definition"].former
  return former === undefined ? [event] : [event, ...lineage(former.event)]
}

const readersOf = (current: Event.Any): ReadonlyArray<Reader> => {
  let upcast = (data: unknown): unknown => data
  return lineage(current).map((stored) => {
    const reader = { stored, current, upcast }
    const step = stored["~definition"].former?.upcast
    if (step) upcast = (data) => reader.upcast(step(data as never))
    return reader
  })
}

const unreadable = ({ stream, version, type }: RecordedEvent, field: string, problem: string): UnreadableEvent =>
  new UnreadableEvent({ stream, version, type, field, problem })

/** Runs code that decodes, with what it throws as a typed failure. */
export const decoding = <A>(evaluate: () => A): Effect.Effect<A, UnreadableEvent> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(evaluate())
    } catch (error) {
      return error instanceof UnreadableEvent ? Effect.fail(error) : Effect.die(error)
    }
  })

export const make = <E extends Event.Any>(events: ReadonlyArray<E>): EventSet<E> => {
  const all = events.flatMap(readersOf)
  check.distinct(
    events.map((event) => event.type),
    "event"
  )
  check.distinct(
    all.map(({ stored }) => `${stored.type} version ${stored.version}`),
    "event"
  )
  const byType = new Map<string, Array<Reader>>()
  for (const reader of all) {
    const versions = byType.get(reader.stored.type) ?? []
    versions[reader.stored.version] = reader
    byType.set(reader.stored.type, versions)
  }
  const personal = (): boolean => all.some(({ stored }) => stored["~definition"].codec.personal !== undefined)

  const readerOf = (event: RecordedEvent): Reader => {
    const versions = byType.get(event.type)
    if (versions === undefined) throw unreadable(event, "type", "it is not among the events that this reader lists")
    const reader = versions[event.schemaVersion]
    if (reader === undefined)
      throw unreadable(event, "schemaVersion", `no definition has version ${event.schemaVersion}`)
    return reader
  }

  const upcast = (event: RecordedEvent, reader: Reader, decoded: Result.Result<unknown, Issue>): Event.Recorded<E> => {
    if (Result.isFailure(decoded)) throw unreadable(event, `data${decoded.failure.path}`, decoded.failure.problem)
    try {
      const { type, version } = reader.current
      const data = reader.upcast(decoded.success as never)
      return { ...event, type, schemaVersion: version, data } as Event.Recorded<E>
    } catch (error) {
      throw unreadable(event, "data", `its upcaster threw ${String(error)}`)
    }
  }

  const decode = (event: RecordedEvent): Event.Recorded<E> => {
    const reader = readerOf(event)
    return upcast(event, reader, reader.stored["~definition"].codec.decode(event.data))
  }

  const openOne = Effect.fnUntraced(function* (event: RecordedEvent, vault: Vault) {
    const reader = yield* decoding(() => readerOf(event))
    const decoded = yield* vault.open(reader.stored["~definition"].codec, event.data)
    return yield* decoding(() => upcast(event, reader, decoded))
  })

  return {
    types: [...byType.keys()],
    find: (type) => events.find((event) => event.type === type),
    decode,
    open: (page, vault) =>
      (personal()
        ? Effect.forEach(page, (event) => openOne(event, vault), { concurrency: 256 })
        : decoding(() => page.map(decode))) as Effect.Effect<never, LoadError>
  }
}

/** `{ customer: "7" }` as `["customer:7"]`. */
export const tagsFrom = (tags: { readonly [name: string]: Event.TagValue }): ReadonlyArray<string> =>
  Object.entries(tags).flatMap(([name, values]) =>
    (typeof values === "string" ? [values] : (values ?? [])).map((value) => `${name}:${value}`)
  )

/** The tags that an event's definition derives from its data. */
export const deriveTags = (event: Event.Any, data: unknown): ReadonlyArray<string> =>
  event["~definition"].tags.flatMap(([name, derive]) => tagsFrom({ [name]: derive(data as never) }))

/** Applies the handler for the event's type. */
export const evolveWith =
  <State, E extends Event.Any>(handlers: Event.Evolve<State, E>) =>
  (state: State, event: RecordedEvent): State =>
    (handlers as Record<string, (state: State, data: unknown, event: unknown) => State>)[event.type]!(
      state,
      event.data,
      event
    )
