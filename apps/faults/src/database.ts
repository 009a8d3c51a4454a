/** The run's Postgres, and the ways to reach it. */
import { type Context, Effect, Layer, Redacted, type Scope, Semaphore } from "effect"
import type { Failure } from "foldstream"
import { PostgresSql, PostgresStore } from "foldstream/postgres"
import { type Inspector, type Proxy, startProxy } from "../../../test/proxy.ts"
import * as Children from "./children.ts"
import { inspectCommits } from "./commits.ts"
import type { Services } from "./store.ts"

export interface Database {
  /** For the run's files. It goes with the database. */
  readonly directory: string
  /** The harness's own store, which no proxy stands in front of. */
  readonly direct: Context.Context<Services>
  readonly behindProxy: Effect.Effect<{ readonly proxy: Proxy; readonly url: string }, never, Scope.Scope>
  /** An immediate shutdown, and the recovery. */
  readonly crash: Effect.Effect<void>
  /** Ends about this share of the other backends, and says whether there were any. */
  readonly terminate: (share: number) => Effect.Effect<boolean>
}

export const proxyTo = (
  ports: ReadonlyArray<number>,
  inspector?: Inspector
): Effect.Effect<Proxy, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.promise(() => startProxy(ports, inspector)),
    (proxy) => Effect.promise(proxy.close)
  )

export const start: Effect.Effect<Database, Failure, Scope.Scope> = Effect.gen(function* () {
  const keeper = yield* Effect.acquireRelease(
    Effect.sync(() => Children.start("postgres", "inherit")),
    (child) => Effect.suspend(() => (child.connected && child.disconnect(), Children.ended(child)))
  )
  const ready = Children.answer<{ readonly url: string; readonly directory: string }>(keeper)
  const { url, directory } = yield* ready
  const direct = yield* Layer.build(PostgresStore.layer({ url: Redacted.make(url), poolSize: 4 }))
  yield* PostgresSql.query((sql) => sql`create table receipts (op text); create table mirror (id uuid)`.simple()).pipe(
    Effect.provide(direct),
    Effect.orDie
  )

  const crash = Effect.gen(function* () {
    keeper.send("crash")
    if ((yield* ready).url !== url) yield* Effect.die(new Error("Postgres came back on another port"))
  })

  return {
    directory,
    direct,
    behindProxy: Effect.map(proxyTo([Number(new URL(url).port)], inspectCommits), (proxy) => ({
      proxy,
      url: Object.assign(new URL(url), { port: proxy.port }).href
    })),
    crash: Semaphore.makeUnsafe(1).withPermit(crash),
    terminate: (share) =>
      PostgresSql.query(
        (sql) => sql`
          select pg_terminate_backend(pid) from pg_stat_activity
          where backend_type = 'client backend' and pid <> pg_backend_pid() and random() < ${share}`
      ).pipe(Effect.match({ onSuccess: (rows) => rows.length > 0, onFailure: () => false }), Effect.provide(direct))
  }
})
