import { describe, expect, it } from "@effect/vitest"
import { Effect, Schema, Stream } from "effect"
import { Event, EventStore, Personal } from "foldstream"
import { SubjectKeys } from "#core/internal"
import { Export, Import } from "foldstream/admin"
import { MemoryStore } from "foldstream/memory"

const bare = (data: unknown, rest: object = {}) => JSON.stringify({ stream: "a-1", type: "Noted", data, ...rest })
const raw = (data: string) => `{"stream":"a-1","type":"Noted","data":${data}}`
const utf16 = (text: string) => Buffer.from(text, "utf16le")
const id = "0192f0c1-0000-7000-8000-000000000001"
const [early, late] = ["2020-01-01T00:00:00.000Z", "2021-01-01T00:00:00.000Z"]

const chunks = (file: string | Buffer, size = 4096) => {
  const bytes = new Uint8Array(Buffer.from(file))
  const count = Math.ceil(bytes.length / size)
  return Stream.fromArray(Array.from({ length: count }, (_, at) => bytes.subarray(at * size, (at + 1) * size)))
}
const load = (file: string | Buffer, options?: Import.Options, size?: number) =>
  Effect.flatMap(Import.check(chunks(file, size), options), Import.run)
const stored = EventStore.use((store) => Stream.runCollect(store.read()))
const exported = (options?: Export.Options) =>
  Effect.map(Stream.runCollect(Export.lines(options)), (lines) => lines.map((line) => JSON.stringify(line)).join("\n"))
const inNewStore = <A, E>(effect: Effect.Effect<A, E, EventStore>) =>
  Effect.provide(effect, MemoryStore.layer(), { local: true })
const test = (name: string, body: () => Effect.gen.Return<void, unknown, EventStore>) =>
  it.live(name, () => inNewStore(Effect.gen(body)))
const refusal = <A, E extends Error, R>(effect: Effect.Effect<A, E, R>) =>
  Effect.map(Effect.flip(effect), ({ message }) => message)

describe("a file is the same source however it was saved, and however it is cut into chunks", () => {
  const data = ["é😀€", { text: '}"]\\', n: 1.5 }, "é😀€"]
  const lines = data.map((one) => bare(one))
  const plain = `${lines.join("\n")}\n`
  const array = JSON.stringify(JSON.parse(`[${lines.join()}]`), null, 2)
  const files = {
    "a byte-order mark": `\ufeff${plain}`,
    "UTF-16 from PowerShell": utf16(`\ufeff${plain.replaceAll("\n", "\r\n")}`),
    "big-endian UTF-16": utf16(`\ufeff${plain}`).swap16(),
    "UTF-16 without a mark": utf16(plain),
    "blank lines and no last newline": `\n \n${lines.join("\r\n\t\r\n")}`,
    "carriage returns alone": lines.join("\r"),
    "files joined with their marks": `\ufeff${lines.join("\n\ufeff")}`,
    "an array on one line": `[${lines.join()}]`,
    "an indented array in UTF-16": utf16(`\ufeff${array}\r\n`),
    "indented objects": lines.map((line) => JSON.stringify(JSON.parse(line), null, 2)).join("\n")
  }
  for (const [name, file] of Object.entries(files)) {
    test(name, function* () {
      yield* load(file, {}, 1)
      expect((yield* stored).map((event) => event.data)).toEqual(data)
      expect(yield* load(file, {}, 7)).toMatchObject({ imported: 0, skipped: 3 })
      expect(yield* load(plain)).toMatchObject({ imported: 0, skipped: 3 })
    })
  }
})

describe("a file is refused with the line and the cause", () => {
  const third = (line: string, first = bare(1)) => `${first}\r\n\r\n${line}\r\n${bare(2)}`
  const key = (letter: string) => JSON.stringify({ subject: "7", key: `${letter.repeat(86)}==` })
  const cases: Record<string, readonly [string | Buffer, string]> = {
    "a legacy code page": [Buffer.from(third(bare("café")), "latin1"), "not valid UTF-8"],
    "a character cut short": [Buffer.from(`${bare(1)}\n\n€`).subarray(0, -1), "not valid UTF-8"],
    "half a surrogate pair": [utf16(third(raw('"\ud800"'))), "not valid UTF-16LE"],
    "a long integer": [third(raw('{"n": 9007199254740993}')), "9007199254740993 would be stored as 9007199254740992"],
    "a long fraction": [third(raw("[0.12345678901234567890]")), "would be stored as 0.12345678901234568"],
    "an overflow": [third(raw("1e999")), "would be stored as Infinity"],
    "an underflow": [third(raw("1e-999")), "would be stored as 0"],
    "broken JSON": [third('{"stream":'), "not valid JSON"],
    "a comment": [third("// orders"), "Remove the comment"],
    "a trailing comma": [third(raw("1,")), "Remove the trailing comma"],
    "a value that is no object": [third("7"), "expected an object"],
    "a missing field": [third('{"stream":"a","type":"b"}'), "it has no data"],
    "an unknown field": [third(bare(1, { tag: "x" })), 'unknown field "tag"'],
    "a field of the wrong type": [third(bare(1, { tags: "x" })), "Invalid tags"],
    "data past the limit": [third(bare("x".repeat(2000))), "eventBytes"],
    "a time with no zone": [third(bare(1, { recordedAt: "2020-01-01T00:00:00" })), "with its zone"],
    "a day that never was": [third(bare(1, { recordedAt: "2021-02-30T00:00:00Z" })), "with its zone"],
    "a time in the future": [third(bare(1, { recordedAt: "9000-01-01T00:00:00Z" })), "in the future"],
    "a time that runs backwards": [
      third(bare(1, { recordedAt: early }), bare(1, { recordedAt: late })),
      "than that of line 1"
    ],
    "a repeated id": [third(bare(2, { id }), bare(1, { id })), "also that of line 1"],
    "a gap in versions": [`${bare(1, { version: 1 })}\n\n${bare(2, { version: 3 })}`, "version 3, from 1 on line 1"],
    "two keys of one subject": [third(key("a"), key("b")), "another key on line 1"],
    "a missing comma": [`[\n${bare(1)}\n${bare(2)}]`, "expected , or ]"],
    "an array cut short": [`[\n${bare(1)},\n${bare(2)}`, "the end of the file"],
    "a second array": [`[${bare(1)}]\n\n[${bare(2)}]`, "nothing after the array"],
    "a flaw inside an element": [`[{\n"stream": "a",\n"type" "b"}]`, "not valid JSON"]
  }
  for (const [name, [file, cause]] of Object.entries(cases)) {
    test(name, function* () {
      for (const size of [3, 4096]) {
        const message = yield* refusal(Import.check(chunks(file, size), { limits: { eventBytes: 1000 } }))
        expect(message).toMatch(/^Line 3: /)
        expect(message).toContain(cause)
      }
    })
  }
})

test("numbers that keep their value pass, however they are spelled", function* () {
  yield* load(raw('[1.50000000000000000000, 1E3, 0.30000000000000004, 9007199254740991, "\\":12345678901234567890"]'))
  expect((yield* stored)[0]!.data).toEqual([1.5, 1000, 0.30000000000000004, 9007199254740991, '":12345678901234567890'])
})

test("the ids of bare lines never change, or a file imported before would be added again", function* () {
  yield* load(bare(1))
  yield* load(bare(1), { source: "x" })
  expect((yield* stored).map((event) => event.id)).toMatchInlineSnapshot(`
    [
      "6dd773d7-e794-8c36-a1b2-050000000001",
      "73b2f3bb-287c-8427-a237-1d0000000001",
    ]
  `)
})

test("a named source may grow at its end, and not change", function* () {
  yield* load(bare(1), { source: "x" })
  expect(yield* load(`${bare(1)}\n${bare(1)}`, { source: "x" })).toMatchObject({ imported: 1, skipped: 1 })
  expect(yield* refusal(load(`${bare(1)}\n${bare(2)}`, { source: "x" }))).toMatch(/^Line 2: a different event/)
})

const small = { limits: { appendEvents: 2 } }

test("two imports of one file at once add each event once, in order", function* () {
  const numbers = Array.from({ length: 21 }, (_, n) => n)
  const file = numbers.map((n) => bare(n, { recordedAt: new Date(n * 1000) })).join("\n")
  yield* Effect.all([load(file, small), load(file, { limits: { appendEvents: 3 } })], { concurrency: 2 })
  expect((yield* stored).map(({ data, recordedAt }) => [data, recordedAt.getTime() / 1000])).toEqual(
    numbers.map((n) => [n, n])
  )
})

test("a conflict in a later batch is found before the first is written", function* () {
  yield* load(bare(0, { id, recordedAt: early }))
  const start = [1, 2, 3].map((version) => bare(version, { stream: "b-1", version })).join("\n")
  for (const last of [{ version: 1 }, { version: 3 }, { version: 2, id }]) {
    expect(yield* refusal(load(`${start}\n${bare(9, last)}`, small))).toMatch(/^Line 4: /)
  }
  expect(yield* stored).toHaveLength(1)
  yield* load(`${start}\n${bare(9, { version: 1 })}`, { renumber: true })
  expect((yield* stored).at(-1)).toMatchObject({ data: 9, version: 2 })
})

test("times before the store's last event are refused, unless they may be adjusted", function* () {
  yield* load(bare(1, { recordedAt: late }))
  expect(yield* refusal(load(bare(2, { recordedAt: early })))).toContain("--adjust-times")
  expect(yield* load(bare(2, { recordedAt: early }), { adjustTimes: true })).toMatchObject({ imported: 1, retimed: 1 })
  expect((yield* stored)[1]!.recordedAt.toISOString()).toBe(late)
})

test("another writer stops an import that keeps times, instead of changing them", function* () {
  const store = yield* EventStore
  const file = [1, 2, 3].map((n) => bare(n, { recordedAt: early })).join("\n")
  const rival = {
    writes: [
      {
        stream: "b",
        expectedVersion: "any",
        expectedId: undefined,
        events: [{ id, type: "T", schemaVersion: 1, data: "0", metadata: "{}", tags: [], size: 3 }]
      }
    ],
    keys: [],
    condition: undefined
  } as const
  const onProgress = (step: string) => step === "importing" && Effect.runSync(store.storage.log.append([rival]))
  expect(yield* refusal(load(file, { ...small, onProgress }))).toMatch(/^Line 3: its recordedAt is earlier/)
  expect(yield* stored).toHaveLength(3)
})

describe("keys", () => {
  const Named = Event.make("Named", { name: Personal.schema(Schema.String) })
  const register = (subject: string) =>
    EventStore.use((store) =>
      store.append({
        stream: `user-${subject}`,
        expectedVersion: 0,
        events: [Named.make({ name: Personal.make(subject, "Ada") })]
      })
    )
  const names = Stream.runCollect(Stream.map(Event.read([Named]), ({ data }) => Personal.getOrElse(data.name, "gone")))

  test("an old export does not bring a forgotten subject back, in either order of the files", function* () {
    yield* Effect.forEach(["1", "2"], register)
    const old = yield* exported()
    yield* Personal.forget("1")
    const current = yield* exported({ keys: "only" })
    yield* load(old)
    expect(yield* names).toEqual(["gone", "Ada"])
    for (const files of [[old, current], [current, old], [`${old}\n${current}`], [yield* exported()]]) {
      expect(
        yield* inNewStore(
          Effect.andThen(
            Effect.forEach(files, (file) => load(file)),
            names
          )
        )
      ).toEqual(["gone", "Ada"])
    }
  })

  test("an export holds only the keys of its events, or none if asked", function* () {
    yield* Effect.forEach(["1", "2"], register)
    const keys = yield* SubjectKeys.find(["1", "2"])
    const one = yield* exported({ stream: "user-1" })
    expect([...keys.values()].map((key) => one.includes(key!))).toEqual([true, false])
    expect(yield* inNewStore(load(yield* exported({ keys: "omit" })))).toMatchObject({ keys: 0, missingKeys: 2 })
  })

  test("a subject that has another key in the store is refused", function* () {
    const file = yield* inNewStore(Effect.andThen(register("1"), exported()))
    yield* register("1")
    expect(yield* refusal(load(file, { renumber: true, adjustTimes: true }))).toContain("another key in this store")
    expect(yield* names).toEqual(["Ada"])
  })
})
