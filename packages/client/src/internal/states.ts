/** The connection's state. A `SubscriptionRef` would buffer without limit, and add `PubSub` to every page. */
import type { ConnectionState } from "#transport"
import { type Cause, Effect, Queue, Stream } from "effect"

export interface States {
  readonly set: (state: ConnectionState) => void
  /** The current state, then each change, to the final one. A reader that is far behind skips the oldest. */
  readonly changes: Stream.Stream<ConnectionState>
}

export const make = (): States => {
  const readers = new Set<Queue.Queue<ConnectionState, Cause.Done>>()
  let current: ConnectionState = "connecting"
  const tell = (reader: Queue.Queue<ConnectionState, Cause.Done>): void => {
    Queue.offerUnsafe(reader, current)
    if (current === "error" || current === "disconnected") Queue.endUnsafe(reader)
  }
  return {
    set: (state) => {
      current = state
      readers.forEach(tell)
    },
    changes: Stream.unwrap(
      Effect.gen(function* () {
        const reader = yield* Queue.sliding<ConnectionState, Cause.Done>(64)
        yield* Effect.addFinalizer(() => Effect.sync(() => readers.delete(reader)))
        readers.add(reader)
        tell(reader)
        return Stream.fromQueue(reader)
      })
    )
  }
}
