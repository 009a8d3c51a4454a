/** Wakes fibers from socket callbacks. */
import { Context, Effect, Latch, Scheduler } from "effect"

export interface Signal {
  /** Runs `check` now and after each `notify`, until it gives an answer. */
  readonly until: <A, E>(check: () => Effect.Effect<A, E> | undefined) => Effect.Effect<A, E>
  readonly notify: () => void
}

/**
 * The wake-up is scheduled, never immediate: the caller is not re-entered, a burst of messages becomes one chunk, and
 * two ends that answer each other in memory cannot starve the event loop.
 */
export const makeSignal = (context: Context.Context<never>): Signal => {
  const dispatcher = Context.get(context, Scheduler.Scheduler).makeDispatcher()
  const latch = Latch.makeUnsafe()
  let scheduled = false
  const wake = (): void => {
    scheduled = false
    latch.openUnsafe()
  }
  const until: Signal["until"] = (check) =>
    Effect.suspend(() => {
      const answer = check()
      if (answer !== undefined) return answer
      latch.closeUnsafe()
      return Effect.flatMap(latch.await, () => until(check))
    })
  return {
    until,
    notify: () => {
      if (scheduled) return
      scheduled = true
      dispatcher.scheduleTask(wake, 0)
    }
  }
}
