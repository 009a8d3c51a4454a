/** The store suite must bite: a store with one flaw fails the case that is there to catch it. */
import { assert, it } from "@effect/vitest"
import { Cause, Effect, Stream } from "effect"
import { type EventStore, type RecordedEvent, type Storage, Store } from "foldstream"
import { MemoryStore } from "foldstream/memory"
import { runCase } from "../src/internal/suite.ts"
import { makeFixture } from "../src/store/context.ts"
import { storeCases } from "../src/store/suite.ts"

interface Flaw {
  readonly log?: (log: Storage.Log) => Partial<Storage.Log>
  readonly documents?: (documents: Storage.Documents) => Partial<Storage.Documents>
  readonly store?: (store: EventStore["Service"]) => Partial<EventStore["Service"]>
}

const flawed = (flaw: Flaw) =>
  makeFixture(() =>
    Effect.map(MemoryStore.makeStorage, ({ log, documents, signals }) => {
      const storage = {
        log: { ...log, ...flaw.log?.(log) },
        documents: { ...documents, ...flaw.documents?.(documents) }
      }
      return {
        open: (options) =>
          Effect.map(Store.make({ ...storage, signals }, options), (store) => ({ ...store, ...flaw.store?.(store) }))
      }
    })
  )

/** Mishandles each page of the log that has three events or more. */
const onPages = (change: (events: ReadonlyArray<RecordedEvent>) => ReadonlyArray<RecordedEvent>): Flaw => ({
  log: (log) => ({
    read: (range) =>
      Effect.map(log.read(range), (page) => (page.events.length < 3 ? page : { ...page, events: change(page.events) }))
  })
})

const onAppends = (change: (append: Storage.Append) => Partial<Storage.Append>): Flaw => ({
  log: (log) => ({ append: (batch) => log.append(batch.map((append) => ({ ...append, ...change(append) }))) })
})

const onWrites = (change: (write: Storage.Write) => Partial<Storage.Write>): Flaw =>
  onAppends(({ writes }) => ({ writes: writes.map((write) => ({ ...write, ...change(write) })) }))

const drops = onPages((events) => events.toSpliced(1, 1))
const duplicates = onPages((events) => events.toSpliced(1, 0, events[1]!))
const reorders = onPages((events) => events.toSpliced(0, 2, events[1]!, events[0]!))
const ignoresVersions = onWrites(() => ({ expectedVersion: "any", expectedId: undefined }))
const ignoresConditions = onAppends(() => ({ condition: undefined }))

/** Judges every condition of a batch before it writes any of it. */
const checksTooEarly: Flaw = {
  log: (log) => ({
    append: Effect.fnUntraced(function* (batch) {
      const checks = yield* log.append(batch.map(({ condition }) => ({ writes: [], keys: [], condition })))
      return yield* Effect.forEach(batch, (append, n) =>
        checks[n]!._tag === "Committed"
          ? Effect.map(log.append([{ ...append, condition: undefined }]), ([verdict]) => verdict!)
          : Effect.succeed(checks[n]!)
      )
    })
  })
}

/** Reads the history, and then subscribes from wherever the head has got to. It keeps the last event. */
const skipsAtTheSwitch: Flaw = {
  store: (store) => ({
    subscribe: (options) =>
      Stream.concat(
        store.read(options),
        Stream.unwrap(Effect.map(store.head, (head) => store.subscribe({ ...options, after: Math.max(head - 1, 0) })))
      )
  })
}

const ignoresGuards: Flaw = { documents: ({ commit }) => ({ commit: (given) => commit({ ...given, guards: [] }) }) }
const losesNul = onWrites(({ events }) => ({
  events: events.map((event) => ({ ...event, data: event.data.replaceAll("\\u0000", "") }))
}))

const table: ReadonlyArray<[string, string, Flaw]> = [
  ...Object.entries({ drops, duplicates, reorders }).flatMap(([name, flaw]): typeof table => [
    [`${name} events`, "one order", flaw],
    [`${name} events`, "no gap, no repeat: a subscription goes from history to live", flaw]
  ]),
  ["ignores the expected version", "one winner: of writers that race on a version", ignoresVersions],
  ["ignores the expected version", "a stale cache causes no wrong commit", ignoresVersions],
  ["ignores the condition", "one winner: of writers that race on a condition", ignoresConditions],
  ["ignores the condition", "a decision keeps a rule", ignoresConditions],
  ["checks conditions before their batch", "a condition sees the earlier appends", checksTooEarly],
  ["skips at the switch to live", "no gap, no repeat: a subscription goes from history to live", skipsAtTheSwitch],
  ["forgets idempotency keys", "a retry is safe: twins that race", onAppends(() => ({ keys: [] }))],
  ["ignores the guards on documents", "one winner: of commits that race on a guard", ignoresGuards],
  ["loses NUL characters", "awkward data and metadata", losesNul]
]

const cases = Object.values(storeCases).flat()

for (const [name, caseName, flaw] of table) {
  it.live(`a store that ${name} fails "${caseName}"`, () =>
    Effect.gen(function* () {
      const testCase = cases.find((candidate) => candidate.name.startsWith(caseName))
      assert.isDefined(testCase)
      assert.isUndefined(yield* runCase(testCase, flawed({})))
      const cause = yield* runCase(testCase, flawed(flaw))
      assert.isDefined(cause)
      assert.match(Cause.pretty(cause), /AssertionError/)
    })
  )
}
