/** The engine's tables: whose they are, what they hold, and who may write to them. */
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schedule, Schema, type Scope, Stream } from "effect"
import { Command, DeadLetters, Event, Personal, Processors } from "foldstream"
import { Flow, FlowRun, FlowStorage } from "foldstream/flows"
import { MemoryStore } from "foldstream/memory"
import { PostgresSql, PostgresStore } from "foldstream/postgres"
import postgres from "postgres"
import { databaseUrl, freshSchema, sql } from "../../../test/stores.ts"
import { PostgresFlowStorage } from "../src/postgres.ts"
import {
  append,
  Approved,
  deadLetter,
  handlers,
  notes,
  onPostgres,
  Publish,
  quietly,
  start,
  until,
  untilRun,
  Uploaded
} from "./harness.ts"

const dump = (schema: string, like = "%") =>
  Effect.promise(async () => {
    const tables = await sql`select tablename from pg_tables where schemaname = ${schema} and tablename like ${like}`
    const rows = await Promise.all(
      tables.map(({ tablename }) => sql`select t::text from ${sql(schema)}.${sql(tablename)} t`)
    )
    return rows.flat().map(({ t }) => String(t))
  })

const test = (
  name: string,
  body: (schema: string) => Effect.gen.Return<void, unknown, Layer.Success<ReturnType<typeof onPostgres>> | Scope.Scope>
) =>
  it.live(name, () => {
    const schema = freshSchema()
    return Effect.gen(() => body(schema)).pipe(Effect.scoped, Effect.provide(onPostgres(schema)), quietly)
  })

const review = (name = "review") =>
  Flow.make(name, {
    start: Uploaded,
    events: [Approved],
    commands: [Publish],
    run: Effect.fnUntraced(function* (data, flow) {
      const size = yield* flow.step("measure", Effect.succeed(data.size), { result: Schema.Int })
      yield* flow.waitFor("verdict", [Approved])
      yield* flow.send("publish", Publish, { id: flow.key, note: `${size}` })
    })
  }).layer(handlers)

test("no table holds a subject's plain text, and after they are forgotten the run goes on without it", function* (schema) {
  const Text = Personal.schema(Schema.String)
  const Joined = Event.make("Joined", { name: Text })
  const Moved = Event.make("Moved", { street: Text })
  class Unknown extends Schema.TaggedError<Unknown>()("Unknown", { who: Text }) {}
  const Greet = Command.make("Greet", { payload: { who: Text }, error: Unknown })
  const seen: Array<unknown> = []
  const Welcome = Flow.make("review", {
    start: Joined,
    events: [Moved],
    commands: [Greet],
    run: Effect.fnUntraced(function* ({ name }, flow) {
      const title = Personal.make("7", `Dr ${Personal.getOrElse(name, "")}`)
      const titled = yield* flow.step("title", Effect.succeed(title), { result: Text })
      const { street } = (yield* flow.waitFor("move", [Moved])).data
      const { who } = yield* Effect.orDie(Effect.flip(flow.send("greet", Greet, { who: titled })))
      const texts = [name, titled, street, who].map((text) => Personal.getOrElse(text, "?"))
      if (flow.key === "code" && texts[0] !== "?") throw new Error(`Bad: ${texts.join()}`)
      const post =
        texts[0] === "?" ? Effect.sync(() => seen.push(texts)) : Effect.fail(new Error(`Bad: ${texts.join()}`))
      yield* flow.step("post", post, { retry: Schedule.recurs(0) })
    })
  })
  yield* start(Welcome.layer({ Greet: ({ who }) => Effect.fail(new Unknown({ who })) }))
  for (const key of ["step", "code"])
    yield* append(
      key,
      Joined.make({ name: Personal.make("7", "Lovelace") }),
      Moved.make({ street: Personal.make("7", "Ockham Park") })
    )
  yield* until(Effect.map(DeadLetters.count("review"), (count) => count === 2))
  const errors = Effect.map(DeadLetters.list("review"), (letters) => letters.map(({ error }) => error))
  for (const error of yield* errors) expect(error).toContain("Lovelace,Dr Lovelace,Ockham Park,Dr Lovelace")

  yield* Personal.forget("7")
  expect((yield* dump(schema, "flow_replies")).join()).toContain("sealed")
  expect((yield* dump(schema)).join()).not.toMatch(/Lovelace|Ockham/)
  expect(yield* errors).toEqual(["(erased with its subject)", "(erased with its subject)"])

  yield* DeadLetters.retry("review", "all")
  for (const key of ["step", "code"]) yield* untilRun(key, "completed")
  expect(seen).toEqual([
    ["?", "?", "?", "?"],
    ["?", "?", "?", "?"]
  ])
})

test("nor does one hold what a step or a handler has made of a subject's data, whatever its Schema", function* (schema) {
  const Text = Personal.schema(Schema.String)
  const Joined = Event.make("Joined", { name: Text })
  const Moved = Event.make("Moved", { street: Text })
  const street = Effect.map(Stream.runCollect(Event.read([Moved])), ([moved]) =>
    Personal.getOrElse(moved!.data.street, "?")
  )
  const Welcome = Flow.make("review", {
    start: Joined,
    events: [Approved],
    commands: [],
    run: Effect.fnUntraced(function* (data, flow) {
      const name = Personal.getOrElse(data.name, "?")
      yield* flow.step("title", Effect.succeed(`Dr ${name}`), { result: Schema.String })
      yield* flow.step("index", Effect.succeed({ [name]: true }), {
        result: Schema.Record(Schema.String, Schema.Boolean)
      })
      yield* flow.step("mixed", Effect.succeed({ own: data.name, copy: name }), {
        result: Schema.Struct({ own: Text, copy: Schema.String })
      })
      yield* flow.waitFor("verdict", [Approved])
    })
  })
  class Unknown extends Schema.TaggedError<Unknown>()("Unknown", { where: Schema.String }) {}
  const Visit = Command.make("Visit", { payload: {}, error: Unknown })
  // These runs start with nothing personal, and come by it on their way.
  const Look = Flow.make("look", {
    start: Uploaded,
    events: [Approved],
    commands: [Visit],
    run: Effect.fnUntraced(function* (_, flow) {
      if (flow.key === "step") yield* flow.step("look", street, { result: Schema.String })
      else yield* Effect.ignore(flow.send("visit", Visit, {}))
      yield* flow.waitFor("verdict", [Approved])
    })
  })
  yield* start(Welcome.layer({}))
  yield* start(Look.layer({ Visit: () => Effect.flatMap(street, (where) => new Unknown({ where })) }))
  yield* append(
    "1",
    Joined.make({ name: Personal.make("7", "Lovelace") }),
    Moved.make({ street: Personal.make("8", "Ockham Park") })
  )
  yield* untilRun("1", "waiting")
  yield* append("step", Uploaded.make({ size: 1 }))
  yield* untilRun("step", "waiting", "look")
  expect((yield* dump(schema)).join()).not.toMatch(/Lovelace|Ockham/)
  yield* append("handler", Uploaded.make({ size: 1 }))
  yield* untilRun("handler", "waiting", "look")
  expect((yield* dump(schema, "flow%")).join()).not.toMatch(/Lovelace|Ockham/)
})

test("a run's key cannot be made of personal data", function* (schema) {
  const Joined = Event.make("Joined", { name: Personal.schema(Schema.String) })
  const ByName = Flow.make("review", {
    start: Joined,
    events: [],
    commands: [],
    key: ({ data }) => Personal.getOrElse(data.name, "?"),
    run: () => Effect.void
  })
  yield* start(ByName.layer({}))
  yield* append("1", Joined.make({ name: Personal.make("7", "Lovelace") }))
  yield* until(Effect.map(dump(schema), (rows) => rows.join().includes("A personal value is sealed here")))
  expect((yield* dump(schema)).join()).not.toContain("Lovelace")
})

test("many runs of two flows all finish, and leave nothing in the engine's tables", function* (schema) {
  const keys = Array.from({ length: 100 }, (_, n) => `${n}`)
  yield* start(Layer.merge(review("a"), review("b")))
  yield* Effect.forEach(
    keys,
    (key) =>
      Effect.andThen(
        append(key, Uploaded.make({ size: +key })),
        // The approval finds its run in each state in turn: unstarted, in its step, and waiting.
        Effect.andThen(
          Stream.runDrain(Stream.take(FlowRun.aggregate.subscribe(FlowRun.id("a", key)), +key % 4)),
          append(key, Approved.make({ by: "ada" }))
        )
      ),
    { concurrency: "unbounded" }
  )
  for (const key of keys) for (const flow of ["a", "b"]) yield* untilRun(key, "completed", flow)
  expect((yield* notes).toSorted()).toEqual([...keys, ...keys].toSorted())
  for (const table of ["flow_messages", "flow_replies"])
    yield* until(Effect.map(dump(schema, table), ({ length }) => length === 0))
})

test("a discarded run leaves nothing but its events", function* (schema) {
  yield* start(
    Flow.make("review", { start: Uploaded, events: [], commands: [], run: () => Effect.fail("Hopeless") }).layer({})
  )
  yield* append("1", Uploaded.make({ size: 1 }))
  yield* DeadLetters.discard("review", (yield* deadLetter).position)
  yield* until(Effect.map(dump(schema), (rows) => !/Workflow|Suspended|flow-failures/.test(rows.join())))
  yield* untilRun("1", "discarded")
})

test("two stores in one database run the same flow and key apart, whatever their schemas are called", function* () {
  const other = yield* Layer.build(onPostgres(`A.b "${freshSchema()}`))
  const run = Effect.fnUntraced(function* (size: number) {
    yield* start(review())
    yield* append("1", Uploaded.make({ size }))
    yield* untilRun("1", "waiting")
  })
  const finish = append("1", Approved.make({ by: "ada" })).pipe(
    Effect.andThen(untilRun("1", "completed")),
    Effect.andThen(notes)
  )
  yield* run(1)
  yield* Effect.provide(run(2), other)
  expect([yield* finish, yield* Effect.provide(finish, other)]).toEqual([["1"], ["2"]])
})

test("a store that is not on Postgres is refused, and so are missing tables without `migrate`", function* (schema) {
  const onStore = (options: PostgresStore.Options) =>
    Layer.provide(PostgresFlowStorage.layer, PostgresStore.layer({ sql, ...options }))
  const mismatched = Layer.provide(PostgresFlowStorage.layer, [
    MemoryStore.layer(),
    Layer.succeed(PostgresSql.Pool, sql)
  ])
  expect((yield* Effect.flip(Layer.build(mismatched))).message).toContain("expected a PostgresStore")
  const bare = freshSchema()
  yield* Layer.build(PostgresStore.layer({ sql, schema: bare }))
  expect((yield* Effect.flip(Layer.build(onStore({ schema: bare, migrate: false })))).message).toContain("flow_runners")
  yield* Layer.build(onStore({ schema, migrate: false }))
})

test("a former runner is shut out of the tables, and a rightful one that is shut out takes them back", function* () {
  const storage = yield* FlowStorage.FlowStorage
  yield* start(review())
  yield* append("1", Uploaded.make({ size: 1 }))
  yield* untilRun("1", "waiting")
  const { messages } = yield* storage["~take"]("review")
  yield* append("1", Approved.make({ by: "ada" }))
  yield* untilRun("1", "completed")
  expect(String((yield* Effect.flip(messages.resetShards(["1:1"]))).cause)).toContain("taken the flow over")
})

test("tables that fail show in the flow's status, and the run goes on once they are back", function* (schema) {
  const rename = (from: string, to: string) =>
    Effect.promise(() => sql`alter table ${sql(schema)}.${sql(from)} rename to ${sql(to)}`)
  yield* start(review())
  yield* append("1", Uploaded.make({ size: 1 }))
  yield* untilRun("1", "waiting")
  yield* rename("flow_replies", "away")
  yield* append("1", Approved.make({ by: "ada" }))
  yield* until(
    Effect.map(
      Processors.status("review"),
      ({ state, partitions }) => state === "stuck" && !!partitions[0]!.lastError?.message.includes("flow_replies")
    )
  )
  yield* rename("away", "flow_replies")
  yield* untilRun("1", "completed")
  yield* until(Effect.map(Processors.status("review"), ({ state }) => state === "running"))
  expect(yield* notes).toEqual(["1"])
})

test("a takeover ends the session of a runner that froze in the middle of an operation", function* (schema) {
  const frozen = postgres(databaseUrl, { max: 1 })
  yield* Effect.addFinalizer(() => Effect.promise(() => frozen.end({ timeout: 0 })))
  yield* Effect.promise(async () => {
    await frozen`begin`
    await frozen`select pg_advisory_xact_lock_shared(1718382455, hashtext(${`"${schema}".review`}))`
  })
  yield* start(review())
  yield* append("1", Uploaded.make({ size: 1 }), Approved.make({ by: "ada" }))
  yield* untilRun("1", "completed")
  expect(yield* notes).toEqual(["1"])
})

test("a role with only the documented privileges runs a flow", function* (schema) {
  yield* Effect.promise(() =>
    sql.unsafe(`create role ${schema};
      grant usage on schema ${schema} to ${schema};
      grant select on ${schema}.migrations to ${schema};
      grant select, insert, update (tags) on ${schema}.events to ${schema};
      grant select, insert, update, delete on ${["event_tags", "idempotency_keys", "inbox", "documents", "document_terms", "flow_messages", "flow_replies", "flow_runners"].map((table) => `${schema}.${table}`).join()} to ${schema};
      grant usage on all sequences in schema ${schema} to ${schema}`)
  )
  const limited = postgres(databaseUrl, { connection: { role: schema } })
  yield* Effect.addFinalizer(() => Effect.promise(() => limited.end({ timeout: 2 })))
  const options = { schema, migrate: false }
  const storage = Layer.provideMerge(PostgresFlowStorage.layer, PostgresStore.layer({ ...options, sql: limited }))
  yield* start(Layer.provide(review(), Layer.fresh(storage)))
  yield* append("1", Uploaded.make({ size: 1 }), Approved.make({ by: "ada" }))
  yield* untilRun("1", "completed")
  expect((yield* Effect.promise(() => limited`select current_user`))[0]).toEqual({ current_user: schema })
})
