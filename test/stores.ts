/** Fresh databases of both kinds, and a way to run one test on each. */
import { afterAll, it } from "@effect/vitest"
import { Effect, type Scope } from "effect"
import { EventStore, Store } from "foldstream"
import { MemoryStore } from "foldstream/memory"
import { PostgresStore } from "foldstream/postgres"
import type { EventStoreContext, EventStoreSetup } from "foldstream/testing"
import postgres from "postgres"

export const databaseUrl = process.env.TEST_DATABASE_URL!

/** One pool for a test file, since connecting costs more than most tests do. It connects on first use. */
export const sql = postgres(databaseUrl, { max: 10, onnotice: () => {} })
afterAll(() => sql.end({ timeout: 2 }))

export const freshSchema = (): string => `test_${crypto.randomUUID().replaceAll("-", "")}`

export const memoryDatabase = () =>
  Effect.map(MemoryStore.makeStorage, (storage): EventStoreContext => ({
    open: (options) => Store.make(storage, options)
  }))

export const postgresDatabase = () =>
  Effect.sync(() => {
    const schema = freshSchema()
    const open = (options?: Store.Options) =>
      Effect.flatMap(PostgresStore.makeStorage({ sql, schema }), (storage) => Store.make(storage, options))
    return { schema, open }
  })

export const databases: Record<"memory" | "postgres", EventStoreSetup> = {
  memory: memoryDatabase,
  postgres: postgresDatabase
}

/** A test for each store, on the live clock. `store` is also its `EventStore`, and `open` starts another instance. */
export const onBothStores = (
  name: string,
  body: (
    database: EventStoreContext & { readonly store: EventStore["Service"] }
  ) => Effect.gen.Return<void, unknown, EventStore | Scope.Scope>,
  options?: Store.Options
): void => {
  for (const [kind, setup] of Object.entries(databases)) {
    it.live(`${name} (${kind})`, () =>
      Effect.gen(function* () {
        const { open } = yield* setup()
        const store = yield* open(options)
        const test = Effect.gen(() => body({ open, store }))
        yield* Effect.provideService(test, EventStore, store)
      })
    )
  }
}
