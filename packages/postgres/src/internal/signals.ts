/**
 * Signals over NOTIFY. It takes a cluster-wide lock at commit, so it is never part of an append: topics are gathered
 * and sent afterwards, a hundred times a second at most. They carry no event data.
 */
import type { Storage } from "#core"
import { Effect, Latch, RcRef, type Scope } from "effect"
import { createHash, randomUUID } from "node:crypto"
import type postgres from "postgres"
import type { Database } from "./database.ts"
import { toStoreError } from "./errors.ts"
import { listenOn, type Subscriber } from "./listener.ts"

const spacingMillis = 10
/** NOTIFY refuses a payload of 8,000 bytes. In place of a longer topic goes none, which wakes every watcher. */
const maxTopicBytes = 7900

export const makeSignals = Effect.fnUntraced(function* (
  database: Database,
  listener: postgres.Sql
): Effect.fn.Return<Storage.Signals, never, Scope.Scope> {
  // A channel's name is cut at 63 bytes, as a schema's is.
  const channel = `foldstream_${createHash("sha256").update(database.schemaName).digest("hex").slice(0, 32)}`
  const sender = randomUUID()
  const listeners = new Set<(topic: string | undefined) => void>()
  const deliver = (topic: string | undefined): void => listeners.forEach((onSignal) => onSignal(topic))
  const unsent = new Set<string>()
  const work = Latch.makeUnsafe()

  const notify = Effect.suspend(() => {
    const payloads = [...unsent].map((topic) => sender + (Buffer.byteLength(topic) > maxTopicBytes ? "" : topic))
    unsent.clear()
    work.closeUnsafe()
    return payloads.length === 0
      ? Effect.void
      : database.query("select pg_notify($1, payload) from unnest($2::text[]) payload", [channel, payloads])
  }).pipe(Effect.catch((error) => Effect.logDebug(`Other nodes will have to poll for a change: ${error.message}`)))

  // On the real clock: a test's clock must not hold back other processes.
  const pause = Effect.callback<void>((resume) => void setTimeout(() => resume(Effect.void), spacingMillis))
  yield* Effect.addFinalizer(() => Effect.timeoutOption(notify, "1 second"))
  yield* work.whenOpen(notify).pipe(Effect.andThen(pause), Effect.forever, Effect.forkScoped)

  const log = Effect.runForkWith(yield* Effect.context())
  const warn = (error: unknown): void =>
    void log(Effect.logWarning(`Polling until LISTEN is back: ${toStoreError(listener, error).message}`))
  const subscriber: Subscriber = {
    channel,
    onNotify: (payload) => payload.startsWith(sender) || deliver(payload.slice(sender.length) || undefined),
    onListen: () => deliver(undefined),
    onError: warn
  }
  const listen = Effect.acquireRelease(
    Effect.sync(() => listenOn(listener)(subscriber)),
    (unlisten) => Effect.sync(unlisten)
  )
  const listening = yield* RcRef.make({ acquire: listen, idleTimeToLive: "10 seconds" })

  return {
    send: (topic) => {
      queueMicrotask(() => deliver(topic))
      unsent.add(topic)
      work.openUnsafe()
    },
    listen: (onSignal) =>
      Effect.asVoid(
        Effect.acquireRelease(
          Effect.sync(() => listeners.add(onSignal)),
          () => Effect.sync(() => listeners.delete(onSignal))
        ).pipe(Effect.andThen(RcRef.get(listening)))
      )
  }
})
