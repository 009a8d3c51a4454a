/** Dead letters and timers, across all their processors. */
import {
  DeadLetters,
  type EventStore,
  InvalidInput,
  Processors,
  type ReadError,
  Timers,
  type UnknownProcessor
} from "#core"
import { Effect } from "effect"

/** A dead letter, with the processor that parked it. */
export interface DeadLetter extends DeadLetters.DeadLetter {
  readonly processor: string
}

/** A timer, with the queue that holds it. */
export interface PendingTimer extends Timers.Pending {
  readonly queue: string
}

/** Those of one reactor or of all, by reactor and then in log order: 100 of each, unless `limit` (to 1,000) is given. */
export const deadLetters = Effect.fnUntraced(function* ({
  processor,
  ...page
}: {
  readonly processor?: string | undefined
  /** A position, exclusive. */
  readonly after?: number | undefined
  readonly limit?: number | undefined
} = {}): Effect.fn.Return<ReadonlyArray<DeadLetter>, ReadError | UnknownProcessor, EventStore> {
  const names =
    processor === undefined
      ? (yield* Processors.list).filter((one) => one.kind === "reactor" && one.deadLetters > 0).map(({ name }) => name)
      : [processor]
  const found = yield* Effect.forEach(names, (processor) =>
    Effect.map(DeadLetters.list(processor, page), (letters) => letters.map((letter) => ({ processor, ...letter })))
  )
  return found.flat()
})

const queueNamed = (queue: string): Effect.Effect<Timers.Timers<never>, InvalidInput> =>
  Effect.try({
    try: () => Timers.make(queue),
    catch: () => new InvalidInput({ field: "queue", problem: "no queue of timers can have this name" })
  })

/**
 * The failed and then the soonest, 100 unless `limit` (to 1,000) is given. Without `queue`, those of every queue that
 * some process has ever run, process managers' deadlines among them.
 */
export const timers = Effect.fnUntraced(function* ({
  queue,
  limit = 100
}: { readonly queue?: string | undefined; readonly limit?: number | undefined } = {}): Effect.fn.Return<
  ReadonlyArray<PendingTimer>,
  ReadError,
  EventStore
> {
  const queues =
    queue === undefined
      ? (yield* Processors.list).filter(({ kind }) => kind === "timers").map(({ name }) => name.split("@")[0]!)
      : [queue]
  const found: Array<PendingTimer> = []
  for (const queue of queues) {
    for (const timer of yield* (yield* queueNamed(queue)).list({ limit })) found.push({ queue, ...timer })
  }
  return found
    .sort((a, b) => Number(b.failed) - Number(a.failed) || a.dueAt.getTime() - b.dueAt.getTime())
    .slice(0, limit)
})

/** Makes a timer that has failed due again. Whether there was one. */
export const retryTimer = (queue: string, key: string): Effect.Effect<boolean, ReadError, EventStore> =>
  Effect.flatMap(queueNamed(queue), ({ retry }) => retry(key))

/** Whether there was such a timer. */
export const cancelTimer = (queue: string, key: string): Effect.Effect<boolean, ReadError, EventStore> =>
  Effect.flatMap(queueNamed(queue), ({ cancel }) => cancel(key))
