/** Nodes on real sockets, which share a database and a directory and end with the test. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { Context, Effect, Exit, Layer, Scope, Stream } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { type Broadcaster, Channel, EventStore } from "foldstream"
import { Attachments, DiskFiles, FileStore, UploadProgress } from "foldstream/attachments"
import { MemoryBroadcaster } from "foldstream/channels"
import type { ServerLimits } from "foldstream/server"
import { createServer } from "node:http"
import { onTestFinished, vi } from "vitest"
import { temporaryDirectory } from "../../../apps/demo/test/processes.ts"
import { databases } from "../../../test/stores.ts"
import { album } from "./album.ts"
import { clientOf, entriesIn } from "./clients.ts"

export const eventually = <A>(check: () => A | Promise<A>): Promise<A> =>
  vi.waitFor(check, { timeout: 20_000, interval: 10 })

/** Runs effects in a scope that closes with the test, or before. */
export const scoped = () => {
  const scope = Scope.makeUnsafe()
  const close = () => Effect.runPromise(Scope.close(scope, Exit.void))
  onTestFinished(close)
  return {
    close,
    open: <A, E>(effect: Effect.Effect<A, E, Scope.Scope>) => Effect.runPromise(Scope.provide(effect, scope))
  }
}

export interface NodeOptions extends Partial<Attachments.Options> {
  readonly serverLimits?: Partial<ServerLimits>
  /** To put faults between the node and its stores, or another file store in the disk's place. */
  readonly files?: (disk: FileStore["Service"]) => FileStore["Service"]
  readonly store?: (store: EventStore["Service"]) => EventStore["Service"]
}

export const cluster = async (kind: keyof typeof databases = "memory") => {
  const directory = temporaryDirectory()
  const { open } = scoped()
  const database = await open(databases[kind]())
  const store = await open(database.open())
  const disk = await open(DiskFiles.make({ directory }))
  const eventsOf = async (id: string) =>
    (await open(Stream.runCollect(store.readStream(`foldstream.attachment-${id}`)))).map(({ type }) => type)
  const count = (collection: string) => open(store.storage.documents.count({ collection }))

  const start = async (options: NodeOptions = {}) => {
    const node = scoped()
    const own = await node.open(database.open())
    const context = await HttpRouter.serve(album(options.serverLimits), {
      disableLogger: true,
      disableListenLog: true
    }).pipe(
      Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
      Layer.provideMerge(Attachments.layer({ types: ["image/*"], ...options })),
      Layer.provideMerge([
        Layer.succeed(EventStore, options.store?.(own) ?? own),
        Layer.succeed(FileStore, options.files?.(disk) ?? disk),
        MemoryBroadcaster.layer()
      ]),
      Layer.build,
      node.open
    )
    const origin = `http://127.0.0.1:${(Context.get(context, HttpServer.HttpServer).address as { port: number }).port}`
    const run = <A, E>(effect: Effect.Effect<A, E, Attachments.Attachments | EventStore | Broadcaster | Scope.Scope>) =>
      node.open(Effect.provideContext(effect, context))
    const progress: Array<UploadProgress> = []
    const messages = await run(Channel.subscribe(UploadProgress, "ada"))
    await run(Effect.forkScoped(Stream.runForEach(messages, ({ data }) => Effect.sync(() => progress.push(data)))))
    return {
      origin,
      run,
      progress,
      stop: node.close,
      ada: clientOf(origin),
      as: (who: string) => clientOf(origin, who)
    }
  }

  return {
    start,
    store,
    directory,
    eventsOf,
    blobs: () => entriesIn(directory).filter((path) => path.split("/").length === 3),
    /** Empty if there is no file, record or charge to a quota. */
    traces: async () => {
      const collections = ["attachments", "attachments/usage", "attachments/keys"]
      const counts = await Promise.all(collections.map(count))
      return [...entriesIn(directory), ...collections.filter((_, at) => counts[at]! > 0)]
    }
  }
}

/** One node by itself. */
export const single = async (options?: NodeOptions, kind?: keyof typeof databases) => {
  const shared = await cluster(kind)
  return { ...shared, ...(await shared.start(options)) }
}

export const idOf = (path: string): string => path.split("/").at(-1)!
