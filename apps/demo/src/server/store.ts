import { Effect, Layer, type Redacted, type Scope } from "effect"
import type { Broadcaster, EventStore, Failure } from "foldstream"
import { MemoryBroadcaster } from "foldstream/channels"
import { PostgresBroadcaster } from "foldstream/channels/postgres"
import { MemoryStore } from "foldstream/memory"
import { PostgresStore } from "foldstream/postgres"
import { EmbeddedPostgres, type EmbeddedPostgresError } from "foldstream/postgres/embedded"
import type { Settings } from "./settings.ts"

export interface ChosenStore {
  readonly layer: Layer.Layer<EventStore | Broadcaster, Failure>
  /** Where the data lives, fit to print. */
  readonly location: string
}

const inMemory = Layer.merge(MemoryStore.layer(), MemoryBroadcaster.layer())
const onPostgres = (url: Redacted.Redacted) =>
  Layer.provideMerge(PostgresBroadcaster.layer(), PostgresStore.layer({ url }))

/** Nothing else in the demo knows which store it runs on. */
export const chooseStore = Effect.fnUntraced(function* ({
  store,
  databaseUrl,
  dataDir
}: Settings): Effect.fn.Return<ChosenStore, EmbeddedPostgresError, Scope.Scope> {
  if (store === "memory") return { layer: inMemory, location: "in memory, gone when the demo stops" }
  if (databaseUrl) return { layer: onPostgres(databaseUrl), location: "Postgres at DATABASE_URL" }
  const { url, directory } = yield* EmbeddedPostgres.start({ directory: dataDir })
  return { layer: onPostgres(url), location: `embedded Postgres in ${directory}` }
})
