/** Two stores in one program and one database. */
import { assert, it } from "@effect/vitest"
import { Context, Effect, Latch, Layer, Schema, Stream } from "effect"
import { SqlClient } from "effect/sql"
import { Command, Dispatcher, Event, EventStore, Personal, Projection, Snapshot } from "foldstream"
import { PostgresSql } from "foldstream/postgres"
import { freshSchema } from "../../../test/stores.ts"
import { add, column, Counter, counting, storeLayer, url, write } from "./harness.ts"

const Sums = Projection.make("sums", counting)
const Named = Event.make("Named", { name: Personal.schema(Schema.String) })
const Add = Command.make("Add", { payload: { amount: Schema.Int } })

/** Built with one memo map, as the layers of one program are. */
const twoTenants = Effect.fnUntraced(function* (on?: Parameters<typeof storeLayer>[1]) {
  const [memoMap, scope] = [yield* Layer.makeMemoMap, yield* Effect.scope]
  const tenant = Effect.gen(function* () {
    const schema = freshSchema()
    const store = storeLayer({ schema, snapshots: [Snapshot.of(Counter, { version: 1, every: 1 })] }, on)
    const context = yield* Layer.buildWithMemoMap(Layer.provideMerge(Sums.layer, store), memoMap, scope)
    return { schema, store: Context.get(context, EventStore), run: Effect.provideContext(context) }
  })
  return [yield* tenant, yield* tenant] as const
})

it.live("tenants share no events, ids, keys, conditions or subscriptions", () =>
  Effect.gen(function* () {
    const tenants = yield* twoTenants()
    const id = crypto.randomUUID()
    for (const { schema, store } of tenants) {
      const options = { idempotencyKey: "k", condition: { query: [{ tags: ["t"] }] } }
      yield* store.append(write("s-1", 0, { id, data: schema, tags: ["t"] }), options)
    }
    for (const { schema, store } of tenants) {
      yield* store.append(write("s-1", 1, { data: "end" }))
      const events = yield* Stream.runCollect(Stream.takeUntil(store.subscribe(), ({ data }) => data === "end"))
      assert.deepEqual(
        events.map(({ data }) => data),
        [schema, "end"]
      )
    }
  })
)

it.live("tenants share no commands' keys, cached states, snapshots or projections", () =>
  Effect.gen(function* () {
    const [a, b] = yield* twoTenants()
    const dispatcher = Dispatcher.make([Add], { Add: ({ amount }) => add(amount) })
    const options = { principal: { id: "ada" }, idempotencyKey: "k" }
    // Each is sent from a fiber that holds the other tenant's services.
    yield* b.run((yield* a.run(dispatcher)).send(Add, { amount: 1 }, options))
    yield* a.run((yield* b.run(dispatcher)).send(Add, { amount: 20 }, options))
    for (const [{ run }, sum] of [
      [a, 1],
      [b, 20]
    ] as const) {
      assert.deepEqual(yield* run(Counter.load("1")), { state: sum, version: 1, position: 1 })
      assert.deepEqual(yield* run(Sums.get("1", { atLeast: 1 })), { state: sum, position: 1 })
    }
  })
)

it.live("forgetting a subject in one tenant leaves their namesake in another", () =>
  Effect.gen(function* () {
    const [a, b] = yield* twoTenants()
    const name = write("user-1", "any", Named.make({ name: Personal.make("1", "Ada") }))
    yield* Effect.all([a.store.append(name), b.store.append(name), a.run(Personal.forget("1")), b.store.append(name)])
    const names = Stream.runCollect(Stream.map(Event.read([Named]), ({ data }) => data.name.value))
    assert.deepEqual([yield* a.run(names), yield* b.run(names)], [[Personal.forgotten], ["Ada", "Ada"]])
  })
)

it.live("one tenant appends while the other's log is locked", () =>
  Effect.gen(function* () {
    const [a, b] = yield* twoTenants()
    const locked = Latch.makeUnsafe()
    const lock = PostgresSql.query((sql) => sql`select ${sql(a.schema)}.lock_log()`)
    const alongside = lock.pipe(Effect.andThen(locked.open), Effect.andThen(Effect.never))
    yield* Effect.forkScoped(a.run(a.store.append(write("s-1"), { alongside })))
    yield* locked.await
    assert.strictEqual((yield* b.run(add(1))).position, 1)
  })
)

it.live("with a pool each, a tenant's SqlClient takes part in that tenant's appends", () =>
  Effect.gen(function* () {
    for (const { schema, store, run } of yield* twoTenants({ url, poolSize: 3 })) {
      const alongside = SqlClient.SqlClient.use((sql) => sql`create table ${sql(schema)}.mine ()`)
      yield* Effect.flip(run(store.append(write("s-1", 7), { alongside })))
      assert.notInclude(yield* column("select tablename from pg_tables where schemaname = $1", schema), "mine")
    }
  })
)
