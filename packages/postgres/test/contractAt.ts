import { afterAll, beforeAll } from "@effect/vitest"
import { Effect, Exit, type Redacted, Scope } from "effect"
import { Store } from "foldstream"
import { PostgresStore } from "foldstream/postgres"
import { runEventStoreContractTests } from "foldstream/testing"
import postgres from "postgres"
import { freshSchema } from "../../../test/stores.ts"

/** The whole store contract, on a server that is started for it. */
export const runContractAt = (
  name: string,
  start: Effect.Effect<string, unknown, Scope.Scope>,
  listenUrl?: Redacted.Redacted
): void => {
  const scope = Scope.makeUnsafe()
  let sql: postgres.Sql
  beforeAll(async () => {
    sql = postgres(await Effect.runPromise(Scope.provide(start, scope)), { onnotice: () => {} })
  })
  afterAll(async () => {
    await sql?.end({ timeout: 2 })
    await Effect.runPromise(Scope.close(scope, Exit.void))
  })
  runEventStoreContractTests(name, () =>
    Effect.sync(() => {
      const storage = PostgresStore.makeStorage({ sql, schema: freshSchema(), listenUrl })
      return { open: (options) => Effect.flatMap(storage, (opened) => Store.make(opened, options)) }
    })
  )
}
