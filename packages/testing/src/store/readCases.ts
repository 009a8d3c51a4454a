/** Reads of one stream and of the log. */
import type { ListStreamsOptions, Query, ReadStreamOptions } from "#core"
import { Effect, Stream } from "effect"
import { assert } from "vitest"
import { type Cases, type Instance, requirement } from "./context.ts"
import { dataOf, everything, expectFailure, note, notes, range, times, write } from "./helpers.ts"

const samples = [
  ["cart-1", "Added", ["red"]],
  ["cart-2", "Added", ["red", "big"]],
  ["order-1", "Placed", ["big"]],
  ["cart-1", "Removed", ["big", "red"]],
  ["carts-1", "Added", []],
  ["cart", "Placed", []],
  ["order-cart-1", "Removed", ["red"]]
] as const

/** Appends the samples, each with its index as data. */
export const appendSamples = (store: Instance): Effect.Effect<unknown, unknown> =>
  Effect.forEach(samples, ([stream, type, tags], n) => store.append(write(stream, [note(n, { type, tags })])))

/** Queries, and the samples that each selects. */
export const selections: ReadonlyArray<readonly [Exclude<Query.Query, "all">, Array<number>]> = [
  [[{}], range(7)],
  [[{ types: [], tags: [] }], range(7)],
  [[{ streams: ["order-1", "cart-1", "cart-1"] }], [0, 2, 3]],
  [[{ categories: ["cart"] }], [0, 1, 3, 5]],
  [[{ categories: ["order", "carts"] }], [2, 4, 6]],
  [[{ types: ["Removed", "Placed"] }], [2, 3, 5, 6]],
  [[{ tags: ["red"] }], [0, 1, 3, 6]],
  [[{ tags: ["red", "big"] }], [1, 3]],
  [[{ tags: ["red"], types: ["Removed"] }], [3, 6]],
  [[{ tags: ["red"], categories: ["order"] }], [6]],
  [[{ tags: ["big"], streams: ["cart-1", "order-1"] }], [2, 3]],
  [[{ streams: ["cart-1"], types: ["Removed"] }], [3]],
  [[{ streams: ["cart-1", "order-1"], categories: ["order"] }], [2]],
  [[{ categories: ["cart"], types: ["Added"] }], [0, 1]],
  [
    [{ types: ["Placed"] }, { tags: ["big"] }, { streams: ["cart-1"] }],
    [0, 1, 2, 3, 5]
  ],
  [[{ tags: ["red", "small"] }, { types: ["added"] }, { streams: ["cart-"] }], []]
]

export const readCases: Cases = [
  requirement("a stream reads forwards and backwards, from a version and up to a limit", function* ({ store }) {
    for (const n of range(5, 1)) yield* store.appendAll([write("s-1", [note(n)]), write("s-10", [note("other")])])
    const expected: ReadonlyArray<readonly [ReadStreamOptions, Array<number>]> = [
      [{}, [1, 2, 3, 4, 5]],
      [{ from: 0, limit: 2 }, [1, 2]],
      [{ from: 4 }, [4, 5]],
      [{ from: 6 }, []],
      [{ direction: "backwards" }, [5, 4, 3, 2, 1]],
      [{ direction: "backwards", from: 99, limit: 1 }, [5]],
      [{ direction: "backwards", from: 2, limit: 5 }, [2, 1]],
      [{ direction: "backwards", from: 0 }, []]
    ]
    for (const [options, data] of expected) {
      assert.deepEqual(yield* dataOf(store.readStream("s-1", options)), data, JSON.stringify(options))
      assert.isEmpty(yield* dataOf(store.readStream("missing-1", options)))
    }
  }),

  requirement("the log reads after a position, up to a position and up to a limit", function* ({ store }) {
    assert.strictEqual(yield* store.head, 0)
    assert.isEmpty(yield* everything(store))
    yield* store.append(write("s-1", notes(6)))
    const log = yield* everything(store)
    const [after, upTo] = [log[1]!.position, log[4]!.position]
    for (const query of ["all", [{ streams: ["s-1"] }]] as const) {
      assert.deepEqual(yield* dataOf(store.read({ query, after, upTo })), [2, 3, 4])
      assert.deepEqual(yield* dataOf(store.read({ query, after: log[3] })), [4, 5])
      assert.deepEqual(yield* dataOf(store.read({ query, after, limit: 2 })), [2, 3])
      assert.isEmpty(yield* dataOf(store.read({ query, after: upTo, upTo: after })))
      assert.isEmpty(yield* dataOf(store.read({ query, after: Number.MAX_SAFE_INTEGER })))
    }
  }),

  requirement("the log is filtered by stream, category, type and tag, and items are ORed", function* ({ store }) {
    yield* appendSamples(store)
    const log = yield* everything(store)
    for (const [query, selected] of selections) {
      const label = JSON.stringify(query)
      assert.deepEqual(yield* dataOf(store.read({ query })), selected, label)
      const middle = store.read({ query, after: log[0], upTo: log[5]!.position, limit: 2 })
      assert.deepEqual(yield* dataOf(middle), selected.filter((n) => n > 0 && n <= 5).slice(0, 2), label)
    }
  }),

  requirement("bounded: long reads come in pages, with no gap or repeat between them", function* ({ store }) {
    const events = (from: number) => range(1100, from).map((n) => note(n, { type: `T${n % 2}`, tags: ["t"] }))
    yield* store.appendAll([write("s-1", events(0)), write("s-2", events(1100))])
    const queries: ReadonlyArray<Query.Query> = [
      "all",
      [{ streams: ["s-2", "s-1"] }],
      [{ categories: ["s"] }],
      [{ types: ["T1", "T0"] }],
      [{ tags: ["t"] }, { types: ["T1"] }]
    ]
    for (const query of queries) {
      const pages = yield* Stream.runCollect(Stream.chunks(store.read({ query })))
      assert.isAbove(pages.length, 1)
      assert.deepEqual(
        pages.flat().map(({ data }) => data),
        range(2200),
        JSON.stringify(query)
      )
    }
    assert.deepEqual(yield* dataOf(store.read({ limit: 1001 })), range(1001))
    assert.deepEqual(yield* dataOf(store.readStream("s-1")), range(1100))
    assert.deepEqual(yield* dataOf(store.readStream("s-1", { from: 101 })), range(1000, 100))
    const backwards = store.readStream("s-1", { direction: "backwards", limit: 1050 })
    assert.deepEqual(yield* dataOf(backwards), range(1050, 50).toReversed())
  }),

  requirement("bounded: a page of large events ends early, and the read goes on", function* ({ store }) {
    yield* store.append(write("s-1", times(7, note("x".repeat(1_000_000)))))
    for (const [events, versions] of [
      [store.read(), range(7, 1)],
      [store.read({ query: [{ types: ["Noted"] }] }), range(7, 1)],
      [store.readStream("s-1"), range(7, 1)],
      [store.readStream("s-1", { direction: "backwards" }), range(7, 1).toReversed()]
    ] as const) {
      const pages = yield* Stream.runCollect(Stream.chunks(Stream.map(events, ({ version }) => version)))
      assert.isAbove(pages.length, 1)
      assert.deepEqual(pages.flat(), versions)
    }
  }),

  requirement("a read ends at the head that it began with", function* ({ store }) {
    yield* store.append(write("s-1", notes(1001)))
    const growing = Stream.mapArrayEffect(store.read(), (page) => Effect.as(store.append(write("s-1")), page))
    assert.deepEqual(yield* dataOf(growing), range(1001))
  }),

  requirement("the log reads backwards, through every kind of query and within a range", function* ({ store }) {
    yield* appendSamples(store)
    const all = yield* Stream.runCollect(store.read())
    const within = { after: all[0]!.position, upTo: all[5]!.position, limit: 2, direction: "backwards" } as const
    for (const [query, expected] of [["all", range(7)] as const, ...selections]) {
      const newest = expected.toReversed()
      assert.deepEqual(yield* dataOf(store.read({ query, direction: "backwards" })), newest)
      assert.deepEqual(
        yield* dataOf(store.read({ query, ...within })),
        newest.filter((n) => n > 0 && n < 6).slice(0, 2)
      )
    }
    yield* store.append(write("long-1", notes(1001)))
    const long = store.read({ query: [{ streams: ["long-1"] }], direction: "backwards" })
    assert.deepEqual(yield* dataOf(long), range(1001).toReversed())
  }),

  requirement("a correlation id finds its events, and one that no query can name is stored too", function* ({ store }) {
    const ids = ["a", "b", "a", "\0", "\ud800", crypto.randomUUID().repeat(200), "a"]
    const events = ids.map((correlationId, n) => note(n, { metadata: { correlationId }, tags: n > 0 ? ["later"] : [] }))
    yield* store.append(write("s-1", [...events, note(7, { metadata: { inner: { correlationId: "a" } } })]))
    const query = [{ correlationId: "a" }]
    assert.deepEqual(yield* dataOf(store.read({ query })), [0, 2, 6])
    assert.deepEqual(yield* dataOf(store.read({ query, direction: "backwards", limit: 2 })), [6, 2])
    assert.deepEqual(yield* dataOf(store.read({ query: [{ correlationId: "a", tags: ["later"] }] })), [2, 6])
    assert.deepEqual(yield* dataOf(store.read({ query: [{ correlationId: "a", streams: ["s-2"] }] })), [])
    yield* expectFailure(store.append(write("s-2", [note(8)]), { condition: { query } }), "ConditionFailed")
  }),

  requirement("streams are listed by name, a page at a time, each with its version", function* ({ store }) {
    assert.deepEqual(yield* store.listStreams(), [])
    yield* appendSamples(store)
    for (const stream of ["z-😀", "z-\uffff"]) yield* store.append(write(stream, [note(0)]))
    const list = (options: ListStreamsOptions) =>
      Effect.map(store.listStreams(options), (page) => page.map(({ stream, version }) => `${stream} ${version}`))
    assert.deepEqual(yield* list({ limit: 3 }), ["cart 1", "cart-1 2", "cart-2 1"])
    assert.deepEqual(yield* list({ after: "cart", limit: 1 }), ["cart-1 2"])
    assert.deepEqual(yield* list({ prefix: "cart-", after: "cart-1" }), ["cart-2 1"])
    assert.deepEqual(yield* list({ prefix: "z" }), ["z-\uffff 1", "z-😀 1"])
    yield* expectFailure(store.listStreams({ limit: 1001 }), "InvalidInput", { field: "limit" })
  }),

  requirement("a malformed read is refused, and the field is named", function* ({ store }) {
    const malformed: Record<string, Stream.Stream<unknown, unknown>> = {
      stream: store.readStream(""),
      from: store.readStream("s-1", { from: -1 }),
      limit: store.read({ limit: 0 }),
      after: store.read({ after: 0.5 }),
      "after.id": store.subscribe({ after: { position: 1, id: "7" } }),
      upTo: store.read({ upTo: Number.NaN }),
      query: store.subscribe({ query: [] }),
      "query[0].streams": store.read({ query: [{ streams: [] }] }),
      "query[1].types[0]": store.read({ query: [{}, { types: ["\0"] }] })
    }
    for (const [field, events] of Object.entries(malformed)) {
      yield* expectFailure(Stream.runDrain(events), "InvalidInput", { field })
    }
  })
]
