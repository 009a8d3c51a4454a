/** One Postgres for the whole run, and a fresh database in it for each contender of each row. */
import { Context, Effect, Layer, Redacted, type Scope } from "effect"
import { EmbeddedPostgres } from "foldstream/postgres/embedded"
import postgres from "postgres"
import { payload } from "./domain.ts"

export class Cluster extends Context.Service<Cluster, { readonly url: string }>()("bench/Cluster") {}

export const layerCluster: Layer.Layer<Cluster, unknown> = Layer.effect(
  Cluster,
  Effect.map(
    EmbeddedPostgres.start({ settings: { max_connections: 200, shared_buffers: "512MB", max_wal_size: "4GB" } }),
    ({ url }) => ({ url: Redacted.value(url) })
  )
)

export interface Database {
  readonly url: string
  readonly sql: postgres.Sql
  readonly run: (text: string) => Effect.Effect<ReadonlyArray<postgres.Row>>
}

const connect = (url: string): Effect.Effect<Database, never, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const sql = postgres(url, { max: 1, onnotice: () => {} })
      return { url, sql, run: (text: string) => Effect.promise(() => sql.unsafe(text)) }
    }),
    ({ sql }) => Effect.promise(() => sql.end())
  )

export const freshDatabase = Effect.fnUntraced(function* (
  ...settings: ReadonlyArray<string>
): Effect.fn.Return<Database, never, Cluster | Scope.Scope> {
  const cluster = yield* connect((yield* Cluster).url)
  const name = `bench_${crypto.randomUUID().slice(0, 8)}`
  yield* Effect.acquireRelease(cluster.run(`create database ${name}`), () =>
    cluster.run(`drop database ${name} with (force)`)
  )
  for (const setting of settings) yield* cluster.run(`alter database ${name} set ${setting}`)
  return yield* connect(new URL(name, cluster.url).href)
})

/** Sets up a long log quickly, in SQL: events numbered from 0, dealt out over the streams, each with one tag. */
export const fill = Effect.fnUntraced(function* (
  { run }: Database,
  count: number,
  streams: number,
  correlationSql: string = "null"
): Effect.fn.Return<void> {
  const rest = JSON.stringify(payload(0)).slice('{"n":0'.length)
  yield* run(`
    insert into foldstream.events
    select n + 1, n / ${streams} + 1, now(), uuidv7(), 1, 200, 'meter-' || n % ${streams}, 'Measured',
      array['meter:' || n % ${streams}], ('{"n":' || n || '${rest}')::json, '{}', ${correlationSql}
    from generate_series(0, ${count - 1}) n;
    insert into foldstream.event_tags select tags[1], position from foldstream.events order by 1, 2`)
  yield* run("vacuum analyze")
  yield* run("checkpoint")
})
