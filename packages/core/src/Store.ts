/** Builds an `EventStore` on a `Storage`. This is where a store for another database starts. */
import { Duration, Effect, Layer, type Scope, Stream } from "effect"
import { EventStore, type ReadOptions } from "./EventStore.ts"
import * as check from "./internal/check.ts"
import * as Documents from "./internal/documents.ts"
import * as Append from "./internal/log/append.ts"
import * as Follow from "./internal/log/follow.ts"
import * as Pages from "./internal/log/pages.ts"
import { listStreams } from "./internal/log/streams.ts"
import * as Lru from "./internal/lru.ts"
import { runProjection } from "./internal/projection/run.ts"
import * as Turns from "./internal/turns.ts"
import { uuid } from "./internal/uuid.ts"
import * as Vault from "./internal/vault.ts"
import * as Wakeups from "./internal/wakeups.ts"
import { defaultLimits, type Limits } from "./Limits.ts"
import type { Snapshot } from "./Snapshot.ts"
import type { Storage } from "./Storage.ts"

/** What every store's layer accepts. */
export interface Options {
  readonly limits?: Partial<Limits> | undefined
  /** How many aggregates' states to keep in memory: 1,000 by default, and 0 for none. */
  readonly cacheSize?: number | undefined
  /** The aggregates to keep snapshots of. */
  readonly snapshots?: ReadonlyArray<Snapshot> | undefined
  /** How long an idempotency key is kept, at least. One day by default. */
  readonly keyRetention?: Duration.Input | undefined
  /** How often to look for changes whose signal was lost. One second by default. */
  readonly pollInterval?: Duration.Input | undefined
  /** How long a silent node keeps its processors before another takes them over. Three seconds by default. */
  readonly lease?: Duration.Input | undefined
  /** How this instance shows as a processor's owner. A random suffix is added. */
  readonly nodeName?: string | undefined
}

const max = Number.MAX_SAFE_INTEGER

/** The store runs for as long as the scope is open. */
export const make = Effect.fnUntraced(function* (
  storage: Storage,
  options: Options = {}
): Effect.fn.Return<EventStore["Service"], never, Scope.Scope> {
  const { log } = storage
  const limits = { ...defaultLimits, ...options.limits }
  // Snapshots are stored by stream, so two definitions of one category would read each other's.
  check.distinct(options.snapshots?.map(({ aggregate }) => aggregate.category) ?? [], "snapshot of category")
  const watch = yield* Wakeups.make(storage.signals, options.pollInterval ?? "1 second")
  const documents = yield* Documents.make(storage)
  const vault = Vault.make(documents, limits)
  const appender = yield* Append.make(storage, vault, limits)
  const follow = yield* Follow.make(log, watch)

  const retention = Duration.fromInputUnsafe(options.keyRetention ?? "1 day")
  yield* log.dropKeys(retention).pipe(
    Effect.catch((error) => Effect.logWarning(`Could not drop old idempotency keys: ${error.message}`)),
    Effect.delay(Duration.min(retention, Duration.minutes(10))),
    Effect.forever,
    Effect.forkScoped
  )

  const checkRead = ({ after = 0, query = "all" }: ReadOptions) => {
    const { position, id } = typeof after === "object" ? after : { position: after, id: undefined }
    return {
      after: { position: check.integer(position, "after"), id: id === undefined ? id : check.uuid(id, "after.id") },
      query: check.query(query, "query", limits)
    }
  }
  const checkedStream = <A, E>(make: () => Stream.Stream<A, E>) => Stream.unwrap(check.checked(make))

  return {
    append: (write, options) =>
      Effect.map(appender.append([write], options), ({ position, versions }) => ({ position, version: versions[0]! })),
    appendAll: (writes, options) =>
      Effect.map(appender.append(writes, options), ({ position, versions }) => ({ position, versions })),
    readStream: (stream, { direction, from = direction === "backwards" ? max : 1, limit = max } = {}) =>
      checkedStream(() => {
        const start = { from: check.integer(from, "from"), left: check.integer(limit, "limit", 1) }
        return Pages.readStream(log, check.name(stream, "stream", limits), start, direction === "backwards")
      }),
    read: ({ upTo = max, limit = max, direction, ...rest } = {}) =>
      checkedStream(() => {
        const { after, query } = checkRead(rest)
        const start = { after, upTo: check.integer(upTo, "upTo"), left: check.integer(limit, "limit", 1) }
        return (direction === "backwards" ? Pages.readLogBackwards : Pages.readLog)(log, start, query)
      }),
    listStreams: (options = {}) => listStreams(log, options, limits),
    subscribe: (options = {}) =>
      check
        .checked(() => checkRead(options))
        .pipe(
          Effect.flatMap(({ after, query }) => follow(after, query)),
          Effect.map(({ next }) => Stream.fromIterableEffectRepeat(Effect.map(next, ({ events }) => events))),
          Stream.unwrap
        ),
    head: Effect.map(log.head, ({ position }) => position),
    storage,
    "~engine": {
      ...appender,
      limits,
      documents,
      vault,
      watch,
      follow,
      turns: yield* Turns.make(limits.pendingAppends),
      cache: Lru.make(options.cacheSize ?? 1000),
      snapshots: new Map(options.snapshots?.map((snapshot) => [snapshot.aggregate, snapshot])),
      processors: new Map(),
      runProjection,
      node: `${options.nodeName ?? "node"}-${uuid().slice(-8)}`,
      lease: Duration.fromInputUnsafe(options.lease ?? "3 seconds")
    }
  }
})

/** An `EventStore` on the storage that the effect opens. */
export const layer = <E, R>(
  storage: Effect.Effect<Storage, E, R>,
  options?: Options
): Layer.Layer<EventStore, E, Exclude<R, Scope.Scope>> =>
  Layer.effect(
    EventStore,
    Effect.flatMap(storage, (opened) => make(opened, options))
  )
