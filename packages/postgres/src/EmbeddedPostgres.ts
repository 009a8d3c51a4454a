/** A real Postgres server that lives as long as a Scope. */
import { ConfigProvider, Effect, type Layer, Redacted, type Scope } from "effect"
import * as Binaries from "./internal/embedded/binaries.ts"
import * as Claim from "./internal/embedded/claim.ts"
import * as Cluster from "./internal/embedded/cluster.ts"
import type { EmbeddedPostgresError } from "./internal/embedded/error.ts"
import * as Guard from "./internal/embedded/guard.ts"
import * as Home from "./internal/embedded/home.ts"
import * as Postmaster from "./internal/embedded/postmaster.ts"
import * as Settings from "./internal/embedded/settings.ts"

/** Where the server keeps its data, and how it is configured. */
export interface Options {
  /** Keeps the data between runs. Without it, the data is temporary and is removed on release. */
  readonly directory?: string | undefined
  /** Server settings, named as in `postgresql.conf`: `{ max_connections: 300 }`. */
  readonly settings?: Readonly<Record<string, string | number | boolean>> | undefined
}

/** A running server. */
export interface Server {
  /** Connects as the superuser, on loopback. */
  readonly url: Redacted.Redacted<string>
  /** Holds `data/`, `password` and `postgres.log`. As root, this may differ from the directory asked for. */
  readonly directory: string
  /** The folder of `postgres`, `initdb` and `pg_ctl`. */
  readonly binaries: string
}

/**
 * Starts a server, or adopts the one that a killed program left in `directory`, and stops it when the Scope closes.
 * Fails if a live program is using the directory.
 */
export const start: (options?: Options) => Effect.Effect<Server, EmbeddedPostgresError, Scope.Scope> = Effect.fn(
  "EmbeddedPostgres.start"
)(function* (options: Options = {}) {
  const flags = yield* Settings.toFlags(options.settings ?? {})
  const binaries = yield* Binaries.locate
  const home = yield* options.directory === undefined ? Home.temporary : Home.durable(options.directory)
  const guard = yield* Guard.start(home)
  yield* Claim.acquire(home, guard)
  const password = yield* Cluster.ensure({ home, binaries, guard })
  const port = yield* Postmaster.start({ home, binaries, guard }, flags)
  const url = Redacted.make(`postgres://postgres:${Redacted.value(password)}@127.0.0.1:${port}/postgres`)
  return { url, directory: home.directory, binaries }
})

/** Starts a server and makes its address the `DATABASE_URL` that `Config` reads. Other keys are read as before. */
export const layer = (options?: Options): Layer.Layer<never, EmbeddedPostgresError> =>
  ConfigProvider.layerAdd(
    Effect.map(start(options), ({ url }) => ConfigProvider.fromUnknown({ DATABASE_URL: Redacted.value(url) })),
    { asPrimary: true }
  )
