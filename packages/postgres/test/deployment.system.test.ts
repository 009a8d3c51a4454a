import { assert, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Redacted, Stream } from "effect"
import { EventStore, Processors, Projection } from "foldstream"
import { join } from "node:path"
import postgres from "postgres"
import { openAt, until } from "./faults.ts"
import { add, counting, write } from "./harness.ts"
import { directory, run, startCluster } from "./programs.ts"

const Sums = Projection.make("sums", counting)

it.live("a dump restored into a new cluster keeps its order, keys and checkpoints, and skips nothing after", () =>
  Effect.gen(function* () {
    const [home, source, target] = [yield* directory, yield* startCluster(), yield* startCluster()]
    const original = yield* openAt({ url: Redacted.make(source) })
    const keyed = (store: EventStore["Service"]) => store.append(write("s-1", 0), { idempotencyKey: "k" })
    const first = yield* keyed(original)
    const sumAt = (atLeast: number) =>
      Effect.map(Sums.get("1", { atLeast, timeout: "20 seconds" }), ({ state }) => state)
    yield* Effect.gen(function* () {
      // Far more transactions than the new cluster will have had.
      for (let count = 0; count < 300; count++) yield* add(1)
      yield* sumAt(301)
    }).pipe(Effect.provide(Sums.layer), Effect.provideService(EventStore, original))
    const history = yield* Stream.runCollect(original.read())
    yield* run(home, "pg_dump", "--format=custom", "--schema=foldstream", "--file=dump", source)
    yield* original.append(write("lost-1"))
    const [lost] = yield* Stream.runCollect(original.readStream("lost-1"))
    yield* run(home, "pg_restore", "--single-transaction", "--dbname", target, "dump")

    const restored = yield* openAt({ url: Redacted.make(target), migrate: false })
    assert.deepEqual(yield* Stream.runCollect(restored.read()), history)
    assert.deepEqual(yield* keyed(restored), first)
    const next = yield* Effect.forkChild(Stream.runHead(restored.subscribe({ after: history.at(-1)! })))
    yield* Effect.gen(function* () {
      assert.strictEqual((yield* add(1000)).position, 302)
      assert.strictEqual(yield* sumAt(302), 1300)
      yield* Processors.rebuild("sums")
      yield* add(1)
      yield* until(
        Effect.provideService(
          Effect.map(Processors.status("sums"), ({ building }) => building === undefined),
          EventStore,
          restored
        )
      )
      assert.strictEqual(yield* sumAt(303), 1301)
    }).pipe(Effect.provide(Layer.fresh(Sums.layer)), Effect.provideService(EventStore, restored))
    assert.nestedInclude(yield* Fiber.join(next), { "value.position": 302 })
    assert.strictEqual((yield* Effect.flip(Stream.runHead(restored.subscribe({ after: lost! }))))._tag, "CursorLost")
  })
)

it.live("over TLS the store works with a certificate that it can verify, and refuses any other", () =>
  Effect.gen(function* () {
    const home = yield* directory
    const certificate = (name: string, holder: string) => {
      const path = join(home, `${name}.pem`)
      const subject = ["-subj", "/CN=test", "-addext", `subjectAltName=${holder}`, "-keyout", `${path}.key`]
      return Effect.as(
        run(home, "openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-out", path, ...subject),
        path
      )
    }
    const [own, other] = [yield* certificate("own", "IP:127.0.0.1"), yield* certificate("other", "DNS:other.test")]
    const serving = (path: string) => startCluster("ssl=on", `ssl_cert_file=${path}`, `ssl_key_file=${path}.key`)
    const [server, misnamed] = [yield* serving(own), yield* serving(other)]
    const trusting = (address: string, path: string) =>
      openAt({ url: Redacted.make(`${address}?sslmode=verify-full&sslrootcert=${path}`), pollInterval: "1 hour" })

    const [reader, writer] = [yield* trusting(server, own), yield* trusting(server, own)]
    const topics: Array<string | undefined> = []
    yield* reader.storage.signals.listen((topic) => topics.push(topic))
    yield* until(() => topics.length > 0)
    yield* writer.append(write("s-1"))
    yield* until(() => topics.includes("log"))
    const sql = yield* Effect.acquireDisposable(Effect.sync(() => postgres(server)))
    const encrypted = yield* Effect.promise(
      () =>
        sql`select distinct ssl from pg_stat_ssl join pg_stat_activity using (pid) where application_name = 'foldstream'`
    )
    assert.deepEqual([...encrypted], [{ ssl: true }])

    assert.match((yield* Effect.flip(trusting(server, other))).message, /self.signed certificate/)
    assert.match((yield* Effect.flip(trusting(misnamed, other))).message, /does not match/)
  })
)
