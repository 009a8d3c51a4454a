/** Your own SQL, on the store's pool and inside the transaction of an append or a projection when one is open. */
import { Storage } from "#core"
import { Context, Effect, Layer, Option } from "effect"
import { Reactivity } from "effect/reactivity"
import { SqlClient, type SqlError, Statement } from "effect/sql"
import type postgres from "postgres"
import { run, toSqlError } from "./internal/connection.ts"
import { quoteIdentifier } from "./internal/database.ts"
import { sessionOf } from "./internal/session.ts"

/** The `postgres` instance that the store runs on. `PostgresStore`'s layers provide it. */
export class Pool extends Context.Service<Pool, postgres.Sql>()("foldstream/postgres/Pool") {}

/** Runs a query of the `postgres` driver: ``PostgresSql.query((sql) => sql`select 1`)``. */
export const query = <A>(start: (sql: postgres.ISql) => PromiseLike<A>): Effect.Effect<A, SqlError.SqlError, Pool> =>
  Pool.use((pool) => {
    const session = sessionOf(pool)
    return Effect.flatMap(Effect.serviceOption(session.transaction), (open) =>
      run(() => start(Option.isSome(open) ? session.sqlOf(open.value) : pool))
    )
  })

const compiler = Statement.makeCompiler({
  dialect: "pg",
  placeholder: (index) => `$${index}`,
  onIdentifier: (name) => name.split(".").map(quoteIdentifier).join("."),
  onRecordUpdate: (placeholders, alias, columns, values, returning) => [
    `(values ${placeholders}) as ${alias}${columns}${returning ? ` returning ${returning[0]}` : ""}`,
    [...values.flat(), ...(returning?.[1] ?? [])]
  ],
  onCustom: () => {
    throw new Error("This SqlClient has no custom fragments")
  }
})

const makeSqlClient = Effect.gen(function* () {
  const session = sessionOf(yield* Pool)
  const client = yield* SqlClient.make({
    driver: "foldstream/postgres",
    compiler,
    spanAttributes: [["db.system.name", "postgresql"]],
    acquirer: Effect.succeed(session.connect(session.pool)),
    transactionService: session.transaction,
    transactionAcquirer: session.slots
      .takeScoped(1)
      .pipe(
        Effect.andThen(Effect.flatMap(Effect.scope, session.reserve)),
        Effect.mapBoth({ onSuccess: session.connect, onFailure: toSqlError })
      ),
    // Postgres answers COMMIT with ROLLBACK, and no error, when a failed statement's error was swallowed.
    commit: (connection) =>
      Effect.flatMap(connection.executeRaw("commit", []), (result) =>
        (result as { command: string }).command === "COMMIT"
          ? Effect.void
          : Effect.fail(
              toSqlError(new Error("The transaction was rolled back, since one of its statements had failed"))
            )
      )
  })
  const { withTransaction } = client
  return Object.assign(client, {
    withTransaction: <A, E, R>(effect: Effect.Effect<A, E, R>) =>
      withTransaction(Effect.provideService(effect, Storage.InTransaction, true))
  })
})

/** Effect's `SqlClient` on the same pool and transactions, for `effect/sql` code and the libraries built on it. */
export const layerSqlClient: Layer.Layer<SqlClient.SqlClient, never, Pool> = Layer.effect(
  SqlClient.SqlClient,
  makeSqlClient
).pipe(Layer.provide(Reactivity.layer))
