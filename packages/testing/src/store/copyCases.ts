/** Copies from another log: what they keep, and that the log's own rules still hold. */
import { Event, Metadata, Personal } from "#core"
import { SubjectKeys, Transfer } from "#core/internal"
import { Effect, Result, Schema, Stream } from "effect"
import { assert } from "vitest"
import { type Cases, on, requirement } from "./context.ts"
import { everything, expectFailure, expectLog, note, write } from "./helpers.ts"

const Named = Event.make("Named", { name: Personal.schema(Schema.String) })

const copy = (copies: ReadonlyArray<Transfer.Copy>, ifHead?: number) =>
  Transfer.append(
    copies.map((one) => Result.getOrThrow(Transfer.prepare(one))),
    { ifHead }
  )

const at = (time: number) => ({ ...note(time), stream: "a-1", recordedAt: new Date(time) })
const keyOf = (letter: string): string => `${letter.repeat(85)}A==`

export const copyCases: Cases = [
  requirement("copies keep their order across streams, and all their fields", function* ({ store }) {
    const events = ["a-1", "b-1", "a-1", "a-1", "b-1"].map((stream, index) => ({
      id: crypto.randomUUID(),
      stream,
      version: [1, 1, 2, 3, 2][index]!,
      type: "Noted",
      schemaVersion: index + 1,
      data: { index },
      metadata: { principal: "ada" },
      tags: [`n:${index}`],
      recordedAt: new Date(1_600_000_000_001 + index * 333)
    }))
    yield* copy(events).pipe(Metadata.annotate({ command: "Import" }))
    assert.deepEqual(
      (yield* everything(store)).map(({ position: _, ...event }) => event),
      events
    )
    assert.lengthOf(yield* Stream.runCollect(store.read({ query: [{ tags: ["n:3"] }] })), 1)
  }),

  requirement("a copy's time runs neither backwards nor ahead of the store's clock", function* ({ store }) {
    const future = Date.UTC(9000, 0)
    yield* copy([at(5000), at(4000)])
    yield* Effect.all([copy([at(3000), at(6000)]), copy([at(future)]), copy([at(7000)])], { concurrency: 3 })
    yield* store.append(write("a-1"))
    yield* copy([at(8000)])
    const times = (yield* everything(store)).map(({ recordedAt }) => recordedAt.getTime())
    assert.deepEqual(times.slice(0, 4), [5000, 5000, 5000, 6000])
    assert.sameOrderedMembers(
      times.toSorted((a, b) => a - b),
      times
    )
    assert.isBelow(times.at(-1)!, future)
  }),

  requirement("copies are refused together, for a version, an id or a log that has moved", function* ({ store }) {
    const first = { ...note(1), stream: "a-1", id: crypto.randomUUID() }
    const other = { ...note(2), stream: "b-1" }
    yield* copy([first], 0)
    const refused = yield* copy([other, other, { ...note(3), stream: "a-1", version: 1 }])
    assert.deepEqual(refused, { _tag: "WrongVersion", index: 2, actual: 1 })
    assert.deepEqual(yield* copy([other, first]), { _tag: "IdExists" })
    assert.deepEqual(yield* copy([other], 0), { _tag: "Moved" })
    yield* expectFailure(copy([1, 3].map((version) => ({ ...other, version }))), "InvalidInput")
    yield* expectLog(store, [1])
  }),

  requirement("a copied personal field opens once its key has been copied", function* ({ store, elsewhere }) {
    yield* store.append(write("a-1", [Named.make({ name: Personal.make("7", "Ada") })]))
    const target = yield* elsewhere
    yield* on(target, SubjectKeys.add(yield* Stream.runCollect(SubjectKeys.all)))
    yield* on(target, copy(yield* everything(store)))
    const [event] = yield* on(target, Stream.runCollect(Event.read([Named])))
    assert.strictEqual(event?.data.name.value, "Ada")
  }),

  requirement("a tombstone wins over a copied key, whichever comes first", function* () {
    yield* Personal.forget("1")
    yield* SubjectKeys.add(["1", "2", "3"].map((subject) => ({ subject, key: keyOf("a") })))
    yield* SubjectKeys.add([null, keyOf("a")].map((key) => ({ subject: "2", key })))
    yield* expectFailure(SubjectKeys.add([{ subject: "3", key: keyOf("b") }]), "InvalidInput")
    const keys = yield* Stream.runCollect(Stream.map(SubjectKeys.all, ({ key }) => key))
    assert.deepEqual(keys, [null, null, keyOf("a")])
  })
]
