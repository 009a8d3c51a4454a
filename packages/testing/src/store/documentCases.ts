/** The storage's documents, on which projections, leases, snapshots and subjects' keys are built. */
import type { Storage } from "#core"
import { Duration, Effect } from "effect"
import { assert } from "vitest"
import { waitForCondition } from "../transport/helpers.ts"
import { type Cases, type Instance, requirement } from "./context.ts"
import { Refused } from "./domain.ts"
import { expectFailure, race, range } from "./helpers.ts"
import { awkwardNames } from "./inputCases.ts"

const at = (key: string, collection: string = "things"): Storage.Address => ({ collection, key })

/** Writes or deletes each key, provided that the guarded ones have these revisions. */
const change = (
  values: Record<string, string | undefined>,
  guards: Record<string, string | undefined> = {}
): Storage.Commit => ({
  revision: crypto.randomUUID(),
  changes: Object.entries(values).map(([key, value]) => ({ ...at(key), value })),
  guards: Object.entries(guards).map(([key, revision]) => ({ ...at(key), revision }))
})

const valuesOf = ({ storage }: Instance, ...keys: Array<string>) =>
  Effect.map(storage.documents.get(keys.map((key) => at(key))), (found) => found.map((document) => document?.value))

export const documentCases: Cases = [
  requirement("documents are written, read in the order asked, and deleted", function* ({ store, open }) {
    const { documents } = store.storage
    const awkward = '{"z":"\\u0000\\ud800\\n","a":null}'
    const first = change({ a: awkward, b: "null", c: '""' })
    assert.isTrue(yield* documents.commit(first))
    const other = yield* open()
    assert.deepEqual(yield* valuesOf(other, "c", "x", "a", "b", "c"), ['""', undefined, awkward, "null", '""'])
    const [found, foreign] = yield* documents.get([at("a"), at("a", "others")])
    assert.deepInclude(found, { key: "a", revision: first.revision })
    assert.isUndefined(foreign)
    yield* documents.commit(change({ a: undefined }))
    yield* documents.commit(change({ x: undefined, b: "2", c: undefined }))
    assert.deepEqual(yield* valuesOf(other, "a", "b", "c"), [undefined, "2", undefined])
    assert.isEmpty(yield* documents.get([]))
  }),

  requirement("a document's age grows by the storage's clock", function* ({ store }) {
    const { documents } = store.storage
    yield* documents.commit(change({ a: "1" }))
    const age = Effect.map(documents.get([at("a")]), ([found]) => found!.age)
    const first = yield* age
    assert.isAtLeast(first, 0)
    yield* waitForCondition(Effect.map(age, (later) => later >= first + 10))
  }),

  requirement("a commit of documents happens whole if every guard holds, and else not at all", function* ({ store }) {
    const { documents } = store.storage
    const first = change({ b: "1" }, { b: undefined })
    assert.isTrue(yield* documents.commit(first))
    const stale = crypto.randomUUID()
    for (const guards of [{ b: undefined }, { a: undefined, b: stale }, { a: stale, b: first.revision }]) {
      assert.isFalse(yield* documents.commit(change({ a: "2", b: "2", c: "2" }, guards)))
      assert.isFalse(yield* documents.commitAfter(Effect.void, change({ a: "2", b: "2" }, guards), Duration.minutes(1)))
    }
    const valid = () => change({ a: "3", b: undefined }, { a: undefined, b: first.revision })
    yield* expectFailure(documents.commitAfter(Effect.fail(new Refused()), valid(), Duration.minutes(1)), "Refused")
    assert.deepEqual(yield* valuesOf(store, "a", "b", "c"), [undefined, "1", undefined])
    assert.isTrue(yield* documents.commitAfter(Effect.void, valid(), Duration.minutes(1)))
    assert.deepEqual(yield* valuesOf(store, "a", "b"), ["3", undefined])
  }),

  requirement("one winner: of commits that race on a guard, exactly one holds", function* ({ store, open }) {
    const stores = [store, yield* open()]
    let revision: string | undefined
    for (let round = 0; round < 3; round++) {
      const commits = range(8).map((n) =>
        change({ a: `${n}`, b: `${n}` }, n % 4 < 2 ? { a: revision, b: revision } : { b: revision, a: revision })
      )
      const { won, lost } = yield* race(stores, 8, ({ storage }, n) => storage.documents.commit(commits[n]!))
      assert.isEmpty(lost)
      assert.lengthOf(won.filter(Boolean), 1)
      const winner = won.indexOf(true)
      assert.deepEqual(yield* valuesOf(store, "a", "b"), [`${winner}`, `${winner}`])
      revision = commits[winner]!.revision
    }
  }),

  requirement("documents are listed and counted in code point order, by range and by terms", function* ({ store }) {
    const { documents } = store.storage
    const put = (...changes: Array<Storage.Change>) => documents.commit({ ...change({}), changes })
    const expectKeys = Effect.fnUntraced(function* (given: Partial<Storage.Selection>, keys: ReadonlyArray<string>) {
      const selection = { collection: "things", ...given }
      for (const limit of [2, 100]) {
        const found = yield* documents.list(selection, limit)
        assert.deepEqual(
          found.map(({ key }) => key),
          keys.slice(0, limit),
          JSON.stringify(given)
        )
      }
      assert.strictEqual(yield* documents.count(selection), keys.length)
    })
    const sorted = ["B", "a", "a b", "ab", "é", "\uffff", "🎭"]
    yield* put(...sorted.map((key, n) => ({ ...at(key), value: "0", terms: ["every", `${n % 2}`] })).toReversed(), {
      ...at("a", "others"),
      value: "0",
      terms: ["every", ...awkwardNames]
    })
    yield* expectKeys({}, sorted)
    yield* expectKeys({ after: "a", before: "🎭" }, sorted.slice(2, 6))
    yield* expectKeys({ terms: ["every", "1"], after: "a" }, ["ab", "\uffff"])
    yield* expectKeys({ collection: "others", terms: awkwardNames }, ["a"])
    yield* put({ ...at("a"), value: "0", terms: ["0"] }, { ...at("ab"), value: undefined }, { ...at("B"), value: "0" })
    yield* expectKeys({ terms: ["1"] }, ["\uffff"])
    yield* expectKeys({ terms: ["0"], before: "é" }, ["a", "a b"])
  })
]
