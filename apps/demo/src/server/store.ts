import { Effect, type Layer, type Scope } from "effect"
import type { EventStore, Failure } from "foldstream"
import { MemoryStore } from "foldstream/memory"
import { PostgresStore } from "foldstream/postgres"
import { EmbeddedPostgres, type EmbeddedPostgresError } from "foldstream/postgres/embedded"
import type { Settings } from "./settings.ts"

export interface ChosenStore {
  readonly layer: Layer.Layer<EventStore, Failure>
  /** Where the data lives, fit to print. */
  readonly location: string
}

/** Nothing else in the demo knows which store it runs on. */
export const chooseStore = Effect.fnUntraced(function* ({
  store,
  databaseUrl,
  dataDir
}: Settings): Effect.fn.Return<ChosenStore, EmbeddedPostgresError, Scope.Scope> {
  if (store === "memory") return { layer: MemoryStore.layer(), location: "in memory, gone when the demo stops" }
  if (databaseUrl) return { layer: PostgresStore.layer({ url: databaseUrl }), location: "Postgres at DATABASE_URL" }
  const { url, directory } = yield* EmbeddedPostgres.start({ directory: dataDir })
  return { layer: PostgresStore.layer({ url }), location: `embedded Postgres in ${directory}` }
})
