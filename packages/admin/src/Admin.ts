/**
 * What the console and the command line need beyond `Processors` and `DeadLetters`. Each operation needs an `EventStore` and nothing else, and
 * checks no permissions. Event data comes as it is stored: `Personal.reveal` opens its personal fields.
 */
import { EventStore, Processors, type ReadError } from "#core"
import { Effect, Stream } from "effect"

export { chain, type Chain, type Step } from "./internal/chain.ts"
export { event, type Filter, log, type LogOptions, readStream, streams, tail } from "./internal/log.ts"
export { type StateChange, stateAt } from "./internal/state.ts"
export { cancelTimer, type DeadLetter, deadLetters, type PendingTimer, retryTimer, timers } from "./internal/waiting.ts"

/** A store at a glance. */
export interface Status {
  /** The position of the last event, or 0. */
  readonly head: number
  readonly lastEventAt: Date | undefined
  /** How many are in each state. */
  readonly processors: Readonly<Record<Processors.Status["state"], number>>
  /** Of the processor that is furthest behind the log. */
  readonly maxLag: number
  readonly deadLetters: number
  readonly overdueTimers: number
  readonly failedTimers: number
}

/** The store at a glance. It costs the same however long the log is. */
export const status: Effect.Effect<Status, ReadError, EventStore> = Effect.gen(function* () {
  const newest = (yield* EventStore).read({ direction: "backwards", limit: 1 })
  const [last] = yield* Effect.catchTag(Stream.runCollect(newest), "CursorLost", Effect.die)
  const processors = { running: 0, paused: 0, stuck: 0, unowned: 0 }
  const totals = { maxLag: 0, deadLetters: 0, overdueTimers: 0, failedTimers: 0 }
  for (const { state, kind, lag, deadLetters } of yield* Processors.list) {
    processors[state]++
    totals[kind === "timers" ? "failedTimers" : "deadLetters"] += deadLetters
    if (kind === "timers") totals.overdueTimers += lag
    else totals.maxLag = Math.max(totals.maxLag, lag)
  }
  return { head: last?.position ?? 0, lastEventAt: last?.recordedAt, processors, ...totals }
})
