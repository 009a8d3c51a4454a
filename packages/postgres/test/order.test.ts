import { assert, it } from "@effect/vitest"
import { Effect, Fiber, Stream } from "effect"
import { freshSchema } from "../../../test/stores.ts"
import { begin, open, streamsOf, until, untilRows } from "./faults.ts"
import { column, write } from "./harness.ts"

it.live("neither a rolled-back append nor an open write transaction delays a subscriber", () =>
  Effect.gen(function* () {
    const schema = freshSchema()
    const [writer, reader] = [yield* open(schema), yield* open(schema)]
    yield* column(`alter table ${schema}.event_tags add check (tag <> 'bad'); create table ${schema}.other (n int)`)
    const unrelated = yield* begin(`insert into ${schema}.other values (1)`)
    const seen = yield* Effect.forkChild(Stream.runCollect(Stream.take(reader.subscribe(), 2)))
    yield* writer.append(write("s-1"))
    // Its event has been inserted by the time that its tag is refused.
    yield* Effect.flip(writer.append(write("undone", 0, { tags: ["bad"] })))
    yield* writer.append(write("s-2"))
    assert.deepEqual(
      (yield* Fiber.join(seen)).map(({ stream }) => stream),
      ["s-1", "s-2"]
    )
    yield* unrelated("commit")
  })
)

it.live("reads keep their order when the rows on disk do not", () =>
  Effect.gen(function* () {
    const schema = freshSchema()
    const store = yield* open(schema)
    const positions = Array.from({ length: 1200 }, (_, index) => index + 1)
    const events = positions.map(() => ({ id: crypto.randomUUID(), type: "Noted", data: null, tags: ["t"] }))
    yield* store.append({ stream: "s-1", expectedVersion: 0, events })
    yield* column(`cluster ${schema}.events using events_id_key; analyze ${schema}.events`)
    assert.notDeepEqual(yield* column(`select position::int from ${schema}.events order by ctid`), positions)
    const items = [{ streams: ["s-1"] }, { categories: ["s"] }, { types: ["Noted"] }, { tags: ["t"] }]
    for (const read of [store.read(), store.readStream("s-1"), ...items.map((item) => store.read({ query: [item] }))]) {
      assert.deepEqual(yield* Stream.runCollect(Stream.map(read, ({ position }) => position)), positions)
    }
  })
)

it.live("positions are exact up to the last safe integer, and an append past it is refused", () =>
  Effect.gen(function* () {
    const [schema, last] = [freshSchema(), Number.MAX_SAFE_INTEGER]
    const store = yield* open(schema)
    yield* store.append(write("s-0"))
    yield* column(`update ${schema}.events set position = ${last - 2}`)
    const seen = yield* Effect.forkChild(Stream.runCollect(Stream.take(store.subscribe({ after: last - 2 }), 2)))
    assert.strictEqual((yield* store.append(write("s-1"))).position, last - 1)
    assert.strictEqual((yield* store.append(write("s-2"))).position, last)
    assert.deepEqual(
      (yield* Fiber.join(seen)).map(({ position }) => position),
      [last - 1, last]
    )
    const error = yield* Effect.flip(store.append(write("s-3")))
    assert.deepInclude(error, { reason: "Refused" })
    assert.include(error.message, "events_position_check")
    assert.deepEqual(yield* streamsOf(store), ["s-0", "s-1", "s-2"])
  })
)

it.live("a backend that is killed in mid-batch leaves none of it, and the batch commits once", () =>
  Effect.gen(function* () {
    const schema = freshSchema()
    const store = yield* open(schema)
    const blocker = yield* begin(`lock table ${schema}.event_tags`)
    const streams = ["s-1", "s-2", "s-3"]
    const append = (stream: string) => store.append(write(stream, "any", { tags: ["t"] }))
    const appending = yield* Effect.forkChild(Effect.forEach(streams, append, { concurrency: 3 }))
    const blocked = `relation = '${schema}.event_tags'::regclass and not granted`
    yield* untilRows(1, `select pg_terminate_backend(pid) from pg_locks where ${blocked}`)
    assert.strictEqual(yield* store.head, 0)
    yield* blocker("commit")
    yield* Fiber.join(appending)
    assert.deepEqual(yield* streamsOf(store), streams)
    assert.lengthOf(yield* column(`select 1 from ${schema}.event_tags`), 3)
  })
)

it.live("a topic too long for NOTIFY wakes every watcher, and loses no other", () =>
  Effect.gen(function* () {
    const schema = freshSchema()
    const [sender, receiver] = [yield* open(schema), yield* open(schema)]
    const topics: Array<string | undefined> = []
    yield* receiver.storage.signals.listen((topic) => topics.push(topic))
    yield* until(() => topics.length === 1)
    for (const topic of ["x".repeat(8000), "short"]) sender.storage.signals.send(topic)
    yield* until(() => topics.length === 3)
    assert.deepEqual(topics, [undefined, undefined, "short"])
  })
)
