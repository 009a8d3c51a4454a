/**
 * Signals over NOTIFY. It takes a cluster-wide lock at commit, so it is never part of an append: topics are gathered
 * and sent afterwards, a hundred times a second at most. They carry no event data.
 */
import type { Storage } from "#core"
import { Effect, Latch, RcRef, Schedule, type Scope } from "effect"
import { constVoid } from "effect/Function"
import { createHash, randomUUID } from "node:crypto"
import type postgres from "postgres"
import type { Database } from "./database.ts"
import { toStoreError } from "./errors.ts"

const spacingMillis = 10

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
    const payloads = [...unsent].map((topic) => sender + topic)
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
  const listen = Effect.acquireRelease(
    Effect.tryPromise({
      try: () =>
        listener.listen(
          channel,
          (payload) => payload.startsWith(sender) || deliver(payload.slice(sender.length)),
          () => deliver(undefined),
          warn
        ),
      catch: warn
    }),
    (listening) => Effect.sync(() => void listening.unlisten().catch(constVoid)),
    { interruptible: true }
  ).pipe(Effect.retry(Schedule.spaced("5 seconds")), Effect.forkScoped)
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
