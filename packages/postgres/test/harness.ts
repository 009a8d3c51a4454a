import { Effect, Layer, Redacted, Schema } from "effect"
import { Aggregate, Event, type NewEvent } from "foldstream"
import { PostgresSql, PostgresStore } from "foldstream/postgres"
import postgres from "postgres"
import { databaseUrl, freshSchema, sql } from "../../../test/stores.ts"

export const url = Redacted.make(databaseUrl)

/** A store and its `SqlClient`, by default in a fresh schema on the shared pool. */
export const storeLayer = (
  options: PostgresStore.Options = {},
  on: PostgresStore.Address | PostgresStore.Instance = { sql }
) => Layer.provideMerge(PostgresSql.layerSqlClient, PostgresStore.layer({ schema: freshSchema(), ...options, ...on }))

/** A pool of the test's own. */
export const connect = (options: postgres.Options<{}>) =>
  Effect.acquireRelease(
    Effect.sync(() => postgres(databaseUrl, { onnotice: () => {}, ...options })),
    (pool) => Effect.promise(() => pool.end({ timeout: 2 }))
  )

/** Runs SQL outside of any store or transaction, and gives the first column. */
export const column = (text: string, ...parameters: Array<string>) =>
  Effect.promise(async () => (await sql.unsafe(text, parameters).values()).map((row): unknown => row[0]))

export const write = (stream: string, expectedVersion: number | "any" = "any", event: Partial<NewEvent> = {}) => ({
  stream,
  expectedVersion,
  events: [{ type: "Noted", data: null, ...event }]
})

export const Added = Event.make("Added", { amount: Schema.Int })
export const counting = {
  events: [Added],
  state: Schema.Int,
  initial: 0,
  evolve: { Added: (sum: number, { amount }: { amount: number }) => sum + amount }
}
export const Counter = Aggregate.make("counter", counting)
export const add = (amount: number) => Counter.transact("1", () => Effect.succeed([Added.make({ amount })]))

/** Every row of every table, as text. */
export const dump = (schema: string) =>
  column("select tablename from pg_tables where schemaname = $1", schema).pipe(
    Effect.flatMap(Effect.forEach((table) => column(`select t::text from ${schema}.${String(table)} t`))),
    Effect.map((tables) => tables.flat().map(String))
  )
