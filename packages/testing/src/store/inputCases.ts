/** Awkward data and names come back unchanged. What a store cannot hold is refused by name, and nothing is written. */
import { Event, type NewEvent, Projection, type StreamAppend } from "#core"
import { defaultLimits } from "#core/internal"
import { Effect, Schema, Stream } from "effect"
import { assert } from "vitest"
import { type Cases, requirement } from "./context.ts"
import { caughtUp, project } from "./domain.ts"
import { dataOf, everything, expectFailure, expectLog, note, notes, race, range, unless, write } from "./helpers.ts"

const awkwardData: ReadonlyArray<unknown> = [
  "a\0b",
  "\ud800 and \udc00",
  `'"\\ \\u0000 $1 $$ \n\r\t\u2028 🎭`,
  JSON.parse('{"__proto__":{"polluted":true},"constructor":1,"toJSON":2}'),
  { z: 1, a: { y: 2, b: 3 }, "": 4, "\0": 5, snake_case: 6 },
  [Number.MAX_SAFE_INTEGER, Number.MAX_VALUE, Number.MIN_VALUE, 0.1 + 0.2, -1e21],
  "",
  "null",
  '{"a":1}',
  null,
  false,
  0,
  [],
  {}
]

export const awkwardNames: ReadonlyArray<string> = [
  "it's",
  '"quoted"',
  "back\\slash\\",
  "a,b",
  "{a}",
  "{}",
  "two\nlines\r\n",
  "NULL",
  "null",
  " padded ",
  "🎭",
  "\u00e9",
  "e\u0301",
  "%_",
  "$1",
  "__proto__",
  "'); drop table events; --",
  "Case",
  "case"
]

const nested = (depth: number): unknown => (depth === 0 ? 0 : [nested(depth - 1)])

/** A string that takes this many bytes as JSON. */
const ofBytes = (bytes: number): string => "x".repeat(bytes - 2)

const Kept = Event.make("Kept", { value: Schema.Json, label: Schema.String })
const Last = Projection.make("last", {
  events: [Kept],
  state: Schema.Struct({ value: Schema.Json, label: Schema.String }),
  initial: { value: null, label: "" },
  evolve: { Kept: (_, data) => data },
  index: { label: ({ label }) => label }
})

export const inputCases: Cases = [
  requirement("awkward data and metadata come back unchanged, key order included", function* ({ store }) {
    const { lost } = yield* race([store], awkwardData.length, (_, n) =>
      store.append(write(`s-${n}`, [note(awkwardData[n], { metadata: { value: awkwardData[n] } })]))
    )
    assert.isEmpty(lost)
    for (const [n, data] of awkwardData.entries()) {
      for (const events of [store.readStream(`s-${n}`), store.read({ query: [{ streams: [`s-${n}`] }] })]) {
        const found = (yield* Stream.runCollect(events)).map((event) => [event.data, event.metadata["value"]])
        assert.strictEqual(JSON.stringify(found), JSON.stringify([[data, data]]))
      }
    }
    assert.notProperty({}, "polluted")
  }),

  requirement("a projection holds awkward data under awkward keys, and lists by it", function* ({ store }) {
    const labels = ["\0", "\ud800", `${"long ".repeat(600)}a`, `${"long ".repeat(600)}b`, ...awkwardNames]
    const rows = awkwardNames.map((key, n) => ({
      key,
      state: { value: Schema.decodeUnknownSync(Schema.Json)(awkwardData[n % awkwardData.length]), label: labels[n]! }
    }))
    yield* store.appendAll(rows.map(({ key, state }) => write(`s-${key}`, [Kept.make(state)])))
    yield* project(store, Last)
    for (const row of rows) {
      assert.strictEqual(JSON.stringify(yield* caughtUp(store, Last, row.key)), JSON.stringify(row.state))
      const { items } = yield* Last.list({ where: { label: row.state.label } })
      assert.strictEqual(JSON.stringify(items), JSON.stringify([row]))
    }
  }),

  requirement("awkward names work as streams, types, tags and keys", function* ({ store }) {
    const append = (name: string, n: number) =>
      store.append(write(name, [note(n, { type: name, tags: [name, "every"] })], 0), { idempotencyKey: name })
    const first = yield* Effect.forEach(awkwardNames, append, { concurrency: "unbounded" })
    assert.deepEqual(yield* Effect.forEach(awkwardNames, append, { concurrency: "unbounded" }), first)
    for (const [n, name] of awkwardNames.entries()) {
      const [event] = yield* Stream.runCollect(store.readStream(name))
      assert.deepInclude(event, { stream: name, type: name, tags: [name, "every"], data: n })
      const categories = [name.split("-")[0]!]
      for (const item of [{ streams: [name] }, { categories }, { types: [name] }, { tags: ["every", name] }]) {
        assert.deepEqual(yield* dataOf(store.read({ query: [item] })), [n], JSON.stringify(item))
      }
      yield* expectFailure(store.append(write("s-1"), unless([{ tags: [name] }])), "ConditionFailed")
    }
  }),

  requirement("what JSON cannot hold is refused, with its path", function* ({ store }) {
    for (const value of [Number.NaN, Infinity, 1n, undefined, () => 1, Symbol(), new Date(0), new Map()]) {
      const inData = store.append(write("s-1", [note(0), note({ list: [0, value] })]))
      yield* expectFailure(inData, "InvalidInput", { field: "events[1].data.list[1]" })
      const inMetadata = store.append(write("s-1", [note(0, { metadata: { list: [value] } })]))
      yield* expectFailure(inMetadata, "InvalidInput", { field: "events[0].metadata.list[0]" })
    }
    const cycle: Array<unknown> = []
    cycle.push(cycle, cycle)
    yield* expectFailure(store.append(write("s-1", [note(cycle)])), "LimitExceeded", { limit: "depth" })
    yield* expectLog(store, [])
  }),

  requirement("neither the writer nor a reader can change what is stored", function* ({ store }) {
    const [data, tags, none] = [{ list: [1] }, ["a"], Array.of<string>()]
    yield* store.append(write("s-1", [note(data, { tags }), note(data, { tags: none })]))
    data.list.push(2)
    for (const list of [tags, none]) list.push("b")
    for (const event of yield* everything(store)) Object.assign(event.data ?? {}, { list: [] })
    const stored = (yield* everything(store)).map((event) => [event.data, event.tags])
    assert.deepEqual(stored, [
      [{ list: [1] }, ["a"]],
      [{ list: [1] }, []]
    ])
  }),

  requirement("a name takes 1 to 512 bytes of well-formed text with no NUL", function* ({ store }) {
    const uses = {
      stream: (name: string) => store.append(write(name)),
      "events[0].type": (type: string) => store.append(write("s-1", [note(0, { type })])),
      "events[0].tags[0]": (tag: string) => store.append(write("s-1", [note(0, { tags: [tag] })])),
      idempotencyKey: (idempotencyKey: string) => store.append(write("s-1"), { idempotencyKey }),
      "condition.query[0].tags[0]": (tag: string) => store.append(write("s-1"), unless([{ tags: [tag] }], 1000))
    }
    for (const [field, use] of Object.entries(uses)) {
      for (const name of ["", "a\0", "\ud800"]) yield* expectFailure(use(name), "InvalidInput", { field })
      yield* expectFailure(use(`${"é".repeat(256)}x`), "LimitExceeded", { field, limit: "nameBytes", max: 512 })
    }
    yield* expectLog(store, [])
    for (const use of Object.values(uses)) yield* use("é".repeat(256))
    assert.lengthOf(yield* everything(store), 5)
  }),

  requirement("a malformed append is refused, and the field is named", function* ({ store }) {
    const malformed: ReadonlyArray<readonly [string, StreamAppend]> = [
      ...[-1, 1.5, Number.NaN, 2 ** 53].map((version) => ["expectedVersion", write("s-1", [], version)] as const),
      ["events[0].id", write("s-1", [note(0, { id: "7" })])],
      ["events[0].schemaVersion", write("s-1", [note(0, { schemaVersion: 0 })])],
      ["events[0].data.label", write("s-1", [Kept.make(JSON.parse('{"value":1,"label":2}'))])]
    ]
    for (const [field, one] of malformed) yield* expectFailure(store.append(one), "InvalidInput", { field })
    yield* expectFailure(store.append(write("s-1"), unless("all", -1)), "InvalidInput", { field: "condition.after" })
    yield* expectFailure(store.append(write("s-1"), unless([])), "InvalidInput", { field: "condition.query" })
    yield* expectLog(store, [])
  }),

  requirement("bounded: an append at each default limit commits, and one past it does not", function* ({ store }) {
    const sized: { readonly [Limit in keyof typeof defaultLimits]?: (size: number) => Array<NewEvent> } = {
      eventBytes: (size) => [note(ofBytes(size))],
      depth: (size) => [note(nested(size))],
      tags: (size) => [note(0, { tags: range(size).map(String) })],
      appendEvents: (size) => notes(size),
      // The empty metadata of each event takes two bytes.
      appendBytes: (size) => range(16).map((n) => note(ofBytes(2 ** 20 - 2 + (n === 0 ? size - 2 ** 24 : 0))))
    }
    const documented = { eventBytes: 2 ** 20, depth: 64, tags: 32, appendEvents: 10_000, appendBytes: 2 ** 24 }
    assert.deepInclude(defaultLimits, documented)
    for (const limit of Object.keys(documented) as Array<keyof typeof documented>) {
      const [max, events] = [documented[limit], sized[limit]!]
      yield* expectFailure(store.append(write(limit, events(max + 1), 0)), "LimitExceeded", { limit, max })
      assert.strictEqual((yield* store.append(write(limit, events(max), 0))).version, events(max).length)
    }
  }),

  requirement("bounded: limits can be configured, and count bytes across all streams", function* ({ open }) {
    const store = yield* open({ limits: { eventBytes: 20, appendEvents: 3 } })
    const past = (limit: string, ...writes: Array<StreamAppend>) =>
      expectFailure(store.appendAll(writes), "LimitExceeded", { limit })
    yield* past("eventBytes", write("s-1", [note("é".repeat(10))]))
    yield* past("eventBytes", write("s-1", [note(0, { metadata: { long: ofBytes(20) } })]))
    yield* past("appendEvents", write("s-1", notes(2)), write("s-2", notes(2)))
    yield* expectLog(store, [])
  }),

  requirement("bounded: appends past pendingAppends are turned away, and write nothing", function* ({ open }) {
    const store = yield* open({ limits: { pendingAppends: 4 } })
    const outcomes = yield* race([store], 100, (_, n) =>
      store.append(write("s-1", [note(n)])).pipe(
        Effect.as(n),
        Effect.catchTag("StoreError", ({ reason }) => Effect.fail({ _tag: reason }))
      )
    )
    assert.deepEqual(new Set(outcomes.lost), new Set(["Overloaded"]))
    assert.sameMembers(yield* dataOf(store.read()), outcomes.won)
  })
]
