/** Effects as promises and Streams as async iterables, which abort as `fetch` does: by throwing the signal's reason. */
import { Cause, Effect, Exit, Stream } from "effect"

/** Ends a call or a subscription early. */
export interface Abortable {
  readonly signal?: AbortSignal | undefined
}

export const run = async <A, E>(effect: Effect.Effect<A, E>, { signal }: Abortable = {}): Promise<A> => {
  signal?.throwIfAborted()
  const exit = await Effect.runPromiseExit(effect, { signal })
  if (Exit.isSuccess(exit)) return exit.value
  signal?.throwIfAborted()
  throw Cause.squash(exit.cause)
}

/** Each loop over the result runs the Stream anew. It ends quietly once `closed` is aborted. */
export const iterate = <A, E>(
  stream: Stream.Stream<A, E>,
  closed: AbortSignal | undefined,
  { signal }: Abortable = {}
): AsyncIterable<A> => ({
  [Symbol.asyncIterator]: () => {
    const iterator = Stream.toAsyncIterable(stream)[Symbol.asyncIterator]()
    const signals = [closed, signal].filter((one) => one !== undefined)
    const done = { done: true, value: undefined } as const
    // Not an async generator, whose `return` would wait for a pending `next`, and so for the next event.
    const stop = async (): Promise<typeof done> => {
      for (const one of signals) one.removeEventListener("abort", stop)
      await iterator.return?.()
      return done
    }
    for (const one of signals) one.addEventListener("abort", stop)
    return {
      next: async () => {
        let result: IteratorResult<A> = done
        try {
          if (!signals.some(({ aborted }) => aborted)) result = await iterator.next()
        } finally {
          if (result.done) await stop()
        }
        if (result.done) signal?.throwIfAborted()
        return result
      },
      return: stop
    }
  }
})
