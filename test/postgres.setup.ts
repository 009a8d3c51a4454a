import { Effect, Exit, Redacted, Scope } from "effect"
import { EmbeddedPostgres } from "../packages/postgres/src/embedded.ts"

/** Starts one temporary Postgres for the whole run. Tests find it at `process.env.TEST_DATABASE_URL`. */
export default async function setup(): Promise<() => Promise<void>> {
  const scope = Scope.makeUnsafe()
  const close = Scope.close(scope, Exit.void)
  const { url } = await EmbeddedPostgres.start({ settings: { max_connections: 300 } }).pipe(
    Scope.provide(scope),
    Effect.onError(() => close),
    Effect.runPromise
  )
  process.env.TEST_DATABASE_URL = Redacted.value(url)
  return () => Effect.runPromise(close)
}
