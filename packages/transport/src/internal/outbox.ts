/** The sending half of a connection: publishers wait here, in turn, until the link has room. */
import { Effect } from "effect"
import type { TransportError } from "../Errors.ts"

export interface Outbox {
  readonly send: (frame: string) => Effect.Effect<void, TransportError>
  /** Lets waiting publishers through while there is room. */
  readonly flush: () => void
}

interface Waiter {
  readonly frame: string
  readonly resume: (result: Effect.Effect<void, TransportError>) => void
}

const longestPollMillis = 50

/** `write` acts at once and returns its outcome. It is called only while `mustWait` is false. */
export const makeOutbox = (
  mustWait: () => boolean,
  write: (frame: string) => Effect.Effect<void, TransportError>
): Outbox => {
  const waiters = new Set<Waiter>()
  let timer: ReturnType<typeof setTimeout> | undefined
  let flushing = false

  // A browser's socket never says that it has drained. The timer is native, since a TestClock moves no bytes.
  const poll = (millis: number): void => {
    clearTimeout(timer)
    timer = waiters.size === 0 ? undefined : setTimeout(() => flush(Math.min(millis * 2, longestPollMillis)), millis)
  }

  const flush = (nextPollMillis: number): void => {
    // A resumed publisher runs inside this loop, and may cause another flush.
    if (flushing || waiters.size === 0) return
    flushing = true
    let wrote = false
    for (const waiter of waiters) {
      if (mustWait()) break
      waiters.delete(waiter)
      waiter.resume(write(waiter.frame))
      wrote = true
    }
    flushing = false
    poll(wrote ? 1 : nextPollMillis)
  }

  return {
    send: (frame) =>
      waiters.size === 0 && !mustWait()
        ? write(frame)
        : Effect.callback((resume) => {
            const waiter = { frame, resume }
            waiters.add(waiter)
            if (waiters.size === 1) poll(1)
            return Effect.sync(() => void waiters.delete(waiter))
          }),
    flush: () => flush(longestPollMillis)
  }
}
