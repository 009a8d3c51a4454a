import { Effect, Layer, type Redacted, type Scope } from "effect"
import type { Broadcaster, EventStore, Failure } from "foldstream"
import { DiskFiles, type FileStore } from "foldstream/attachments"
import { MemoryBroadcaster } from "foldstream/channels"
import { PostgresBroadcaster } from "foldstream/channels/postgres"
import { FlowStorage } from "foldstream/flows"
import { PostgresFlowStorage } from "foldstream/flows/postgres"
import { MemoryStore } from "foldstream/memory"
import { PostgresStore } from "foldstream/postgres"
import { EmbeddedPostgres, type EmbeddedPostgresError } from "foldstream/postgres/embedded"
import { mkdtemp, rm } from "node:fs/promises"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { CannotStart, type Settings } from "./settings.ts"

export interface ChosenStore {
  readonly layer: Layer.Layer<EventStore | Broadcaster | FlowStorage.FlowStorage | FileStore, Failure>
  /** Where the data lives, fit to print. */
  readonly location: string
}

const filesIn = (directory: string) => DiskFiles.layer({ directory: join(directory, "files") })

const inMemory = (directory: string) =>
  Layer.mergeAll(MemoryStore.layer(), MemoryBroadcaster.layer(), FlowStorage.layerMemory, filesIn(directory))

const onPostgres = (url: Redacted.Redacted, directory: string) =>
  Layer.mergeAll(PostgresBroadcaster.layer(), PostgresFlowStorage.layer, filesIn(directory)).pipe(
    Layer.provideMerge(PostgresStore.layer({ url }))
  )

const temporaryDirectory = Effect.acquireRelease(
  Effect.tryPromise({
    try: () => mkdtemp(join(tmpdir(), "box-office-")),
    catch: (cause) => new CannotStart({ message: `Posters need a temporary directory: ${String(cause)}` })
  }),
  (directory) => Effect.promise(() => rm(directory, { recursive: true, force: true }))
)

/** Nothing else in the demo knows which store it runs on. */
export const chooseStore = Effect.fnUntraced(function* ({
  store,
  databaseUrl,
  dataDir
}: Settings): Effect.fn.Return<ChosenStore, EmbeddedPostgresError | CannotStart, Scope.Scope> {
  if (store === "memory") {
    return { layer: inMemory(yield* temporaryDirectory), location: "in memory, gone when the demo stops" }
  }
  if (databaseUrl) return { layer: onPostgres(databaseUrl, dataDir), location: "Postgres at DATABASE_URL" }
  // Under root this may not be `dataDir`. The files go wherever the database does.
  const { url, directory } = yield* EmbeddedPostgres.start({ directory: dataDir })
  return { layer: onPostgres(url, directory), location: `embedded Postgres in ${directory}` }
})
