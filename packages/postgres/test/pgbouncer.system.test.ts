import { assert, it } from "@effect/vitest"
import { Effect, Redacted, Stream } from "effect"
import { databaseUrl, freshSchema } from "../../../test/stores.ts"
import { runContractAt } from "./contractAt.ts"
import { openAt } from "./faults.ts"
import { url, write } from "./harness.ts"
import { startPgBouncer } from "./programs.ts"

const pooled = Effect.map(startPgBouncer(databaseUrl), (address) => `${address}?prepare=false&max_pipeline=1`)

runContractAt("PostgresStore through PgBouncer in transaction mode", pooled, url)

it.live("on the store's own pool, `prepare=false` is enough for each of many queries to get its own answer", () =>
  Effect.gen(function* () {
    const address = Redacted.make(`${yield* startPgBouncer(databaseUrl)}?prepare=false`)
    const store = yield* openAt({ url: address, listenUrl: url, schema: freshSchema() })
    const roundTrip = Effect.fnUntraced(function* (stream: string) {
      const { position } = yield* store.append(write(stream, 0))
      for (const read of [store.readStream(stream), store.read({ query: [{ streams: [stream] }] })]) {
        assert.deepInclude((yield* Stream.runCollect(read))[0], { stream, position })
      }
    })
    yield* Effect.forEach(
      Array.from({ length: 200 }, (_, n) => `s-${n}`),
      roundTrip,
      { concurrency: 50 }
    )
  })
)
