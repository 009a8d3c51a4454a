import { assert, it } from "@effect/vitest"
import { Cause, ConfigProvider, Effect, Exit, Layer, Redacted, Stream } from "effect"
import { EventStore, Projection, Store } from "foldstream"
import { PostgresSql, PostgresStore } from "foldstream/postgres"
import { type AddressInfo, createServer, connect as dial, type Socket } from "node:net"
import { inspect } from "node:util"
import postgres from "postgres"
import { databaseUrl, freshSchema } from "../../../test/stores.ts"
import { add, connect, Counter, counting, storeLayer, write } from "./harness.ts"

const secret = "hunter2-s3cret"
const Sums = Projection.make("sums", counting)

const listen = (onSocket: (socket: Socket) => void) =>
  Effect.acquireRelease(
    Effect.callback<ReturnType<typeof createServer>>((resume) => {
      const server = createServer(onSocket).listen(0, "127.0.0.1", () => resume(Effect.succeed(server)))
    }),
    (server) => Effect.sync(() => server.close())
  ).pipe(Effect.map((server) => (server.address() as AddressInfo).port))

const changed = (parts: Partial<URL>): string => Object.assign(new URL(databaseUrl), parts).href

/** The one error that a store at this address fails to start with, which must not hold the password anywhere. */
const failureAt = Effect.fnUntraced(function* (address: string, timeout?: number) {
  const exit = yield* Effect.exit(Effect.scoped(Layer.build(storeLayer({}, { url: Redacted.make(address), timeout }))))
  assert(Exit.isFailure(exit))
  assert.lengthOf(exit.cause.reasons, 1)
  assert.notInclude(Cause.pretty(exit.cause) + inspect(exit.cause, { depth: null }), secret)
  return yield* Effect.flip(exit)
})

it.live("a database that cannot be reached gives one message, with its address and no password", () =>
  Effect.gen(function* () {
    const closed = yield* Effect.scoped(listen(() => {}))
    const silent = yield* listen((socket) => socket.resume())
    const rude = yield* listen((socket) => socket.destroy())
    for (const port of [closed, silent, rude]) {
      const error = yield* failureAt(`postgres://ada:${secret}@127.0.0.1:${port}/shop`, 200)
      assert.deepInclude(error, { _tag: "StoreError", reason: "Unavailable" })
      assert.match(error.message, new RegExp(`^Postgres at 127.0.0.1:${port} cannot be reached: .+$`))
    }
  })
)

it.live("a wrong password or database is told apart from an outage", () =>
  Effect.gen(function* () {
    assert.match((yield* failureAt(changed({ password: secret }))).message, /refused the credentials/)
    assert.match((yield* failureAt(changed({ pathname: "/missing" }))).message, /has no such database/)
  })
)

it.live.each([
  "",
  `host=127.0.0.1 password=${secret}`,
  `mysql://ada:${secret}@127.0.0.1/shop`,
  `postgres://ada:${secret}@127.0.0.1:port/shop`,
  `postgres://localhost:${secret}/more@127.0.0.1/shop`,
  `postgres://localhost:0?${secret}@127.0.0.1/shop`,
  `postgres://ada:${secret}%zz@127.0.0.1:99999/shop`
])("the malformed address %j is refused without being repeated", (address) =>
  Effect.map(failureAt(address), (error) => assert.deepInclude(error, { _tag: "InvalidInput", field: "url" }))
)

it.live("layerConfig takes its address from DATABASE_URL", () => {
  const start = (env: Record<string, string>) =>
    Effect.provide(add(1), PostgresStore.layerConfig({ schema: freshSchema() })).pipe(
      Effect.provide(ConfigProvider.layer(ConfigProvider.fromUnknown(env)))
    )
  return Effect.gen(function* () {
    assert.strictEqual((yield* start({ DATABASE_URL: databaseUrl })).state, 1)
    assert.include((yield* Effect.flip(start({}))).message, "DATABASE_URL")
  })
})

it.live("racing writers and a projection work where the default isolation is serializable", () =>
  Effect.gen(function* () {
    const schema = freshSchema()
    const sql = yield* connect({ connection: { default_transaction_isolation: "serializable" } })
    const node = Effect.gen(function* () {
      const store = yield* EventStore
      yield* Effect.forEach([1, 1, 1, 1, 1], add)
      const { position } = yield* store.append(write("s-1"), { alongside: PostgresSql.query((sql) => sql`select 1`) })
      return (yield* Sums.get("1", { atLeast: position, timeout: "20 seconds" })).state
    })
    const start = () => Effect.provide(node, Layer.provideMerge(Sums.layer, storeLayer({ schema }, { sql })))
    assert.include(yield* Effect.forEach([1, 2, 3], start, { concurrency: "unbounded" }), 15)
  })
)

it.live("an instance of the user's own keeps its transform and parsers, and stays open", () =>
  Effect.gen(function* () {
    const marked = (oid: number) => ({ to: oid, from: [oid], serialize: String, parse: (text: string) => `<${text}>` })
    const types = Object.fromEntries([16, 20, 23, 25, 114, 701, 1184, 2950].map((oid) => [`type${oid}`, marked(oid)]))
    const sql = yield* connect({ transform: postgres.camel, types })
    const schema = freshSchema()
    const event = { data: { snake_case: { inner_key: 1 } }, metadata: { own_key: 1 }, tags: ["a_b"] }

    const use = Effect.gen(function* () {
      const store = yield* EventStore
      const first = yield* store.append(write("s-1", 0, event), { idempotencyKey: "k" })
      const failing = { idempotencyKey: "k", alongside: Effect.fail("again") }
      assert.deepEqual(
        [first, yield* store.append(write("s-1", 0, event), failing)],
        [{ position: 1, version: 1 }, first]
      )
      const [read] = yield* Stream.runCollect(store.read({ query: [{ tags: ["a_b"] }] }))
      assert.deepInclude(read, { ...event, ...first, stream: "s-1", schemaVersion: 1 })
      assert.isAbove(read!.recordedAt.getTime(), 0)
      const { position, state } = yield* add(3)
      assert.strictEqual((yield* Sums.get("1", { atLeast: position })).state, state)
      assert.deepEqual([...(yield* PostgresSql.query((sql) => sql`select 1 as my_number`))], [{ myNumber: "<1>" }])
    })
    const start = Effect.provide(use, Layer.provideMerge(Sums.layer, storeLayer({ schema }, { sql })))
    // The second start finds the schema there.
    yield* Effect.all([start, start])
    assert.lengthOf(yield* Effect.promise(() => sql`select 1`), 1)
  })
)

/** A proxy to the test's database, which shows each message from a client before it passes on. */
const proxy = (onSend: (data: Buffer, client: Socket) => void, onAnswer: (client: Socket) => void) => {
  const { hostname, port } = new URL(databaseUrl)
  const started = listen((client) => {
    const server = dial(Number(port), hostname).setNoDelay()
    client.setNoDelay().on("data", (data) => (onSend(data, client), server.write(data)))
    server.on("data", (data) => (onAnswer(client), client.destroyed || client.write(data)))
    client.on("error", () => {}).on("close", () => server.end())
    server.on("error", () => {}).on("close", () => client.end())
  })
  return Effect.map(started, (port) => Redacted.make(changed({ port: `${port}` })))
}

it.live("a warm command costs one round trip", () =>
  Effect.gen(function* () {
    let [trips, isWaiting] = [0, false]
    const onSend = () => ([trips, isWaiting] = [trips + Number(!isWaiting), true])
    const url = yield* proxy(onSend, () => (isWaiting = false))
    const schema = freshSchema()
    const counted = yield* connect({ port: Number(new URL(Redacted.value(url)).port), max: 1 })
    // Signals are sent after the answer and are no part of a command, so they go another way.
    const { signals } = yield* PostgresStore.makeStorage({ schema, sql: yield* connect({}) })
    const storage = yield* Effect.scoped(
      PostgresStore.makeStorage({ schema, sql: counted, listenUrl: Redacted.make(databaseUrl) })
    )
    const store = yield* Store.make({ ...storage, signals })
    const command = Effect.provideService(add(1), EventStore, store)
    yield* command
    trips = 0
    yield* Effect.all([command, command, command])
    assert.strictEqual(trips, 3)
  })
)

it.live("an append whose answer is lost is found again, and commits once", () =>
  Effect.gen(function* () {
    let doomed: Socket | undefined
    const url = yield* proxy(
      (data, client) => data.includes('{"amount":7}') && (doomed ??= client),
      (client) => client === doomed && client.destroy()
    )
    yield* Effect.gen(function* () {
      yield* add(1)
      assert.deepInclude(yield* add(7), { state: 8, version: 2 })
      assert.isTrue(doomed?.destroyed)
      assert.deepInclude(yield* Counter.load("1"), { state: 8, version: 2 })
    }).pipe(Effect.provide(storeLayer({}, { url, poolSize: 2 })))
  })
)
