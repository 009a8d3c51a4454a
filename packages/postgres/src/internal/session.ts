/** What everything on one pool shares: the store, the user's own statements and the `SqlClient`. */
import { Context, Effect, Scope, Semaphore } from "effect"
import { constVoid, identity } from "effect/Function"
import type { SqlClient } from "effect/sql"
import type postgres from "postgres"
import { makeConnection, type Connection } from "./connection.ts"

type Open = SqlClient.TransactionConnection.Service

export interface Session {
  readonly pool: postgres.Sql
  /** Present in the context while a transaction on this pool is open, whoever opened it. */
  readonly transaction: Context.Service<SqlClient.TransactionConnection, Open>
  readonly connect: (sql: postgres.ISql) => Connection
  readonly sqlOf: (open: Open) => postgres.ISql
  readonly reserve: (scope: Scope.Scope) => Effect.Effect<postgres.ISql, unknown>
  /** Transactions that run users' code leave part of the pool free for the appends, reads and leases they may wait on. */
  readonly slots: Semaphore.Semaphore
}

const sessions = new WeakMap<postgres.Sql, Session>()

const make = (pool: postgres.Sql): Session => ({
  pool,
  transaction: Context.Service(`foldstream/postgres/Transaction/${crypto.randomUUID()}`),
  connect: (sql) => makeConnection(sql, pool.options.prepare),
  sqlOf: ([connection]) => (connection as Connection).sql,
  slots: Semaphore.makeUnsafe(Math.max(1, pool.options.max - 2)),
  reserve: (scope) =>
    Effect.acquireRelease(
      Effect.sync(() => ({ pending: pool.reserve() })),
      // Through the promise, so that a connection which arrives after an interruption is given back too.
      ({ pending }) =>
        Effect.sync(() => {
          void pending.cancel()
          pending.then((sql) => sql.release(), constVoid)
        })
    ).pipe(
      Effect.flatMap(({ pending }) => Effect.tryPromise({ try: () => pending, catch: identity })),
      Scope.provide(scope)
    )
})

export const sessionOf = (pool: postgres.Sql): Session =>
  sessions.get(pool) ?? sessions.set(pool, make(pool)).get(pool)!
