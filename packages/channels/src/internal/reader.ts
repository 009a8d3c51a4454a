import { Array as Arr, Cause, Effect, Latch, type Pull, type Scope, Stream } from "effect"

export interface Reader<A> {
  /** Says that there is something to take. The reader runs later, so the writer never waits for it. */
  readonly wake: () => void
  readonly stream: Stream.Stream<A>
}

/** A Stream of whatever `take` finds waiting, which ends with the scope. */
export const make = Effect.fnUntraced(function* <A>(
  take: () => ReadonlyArray<A>
): Effect.fn.Return<Reader<A>, never, Scope.Scope> {
  const ready = Latch.makeUnsafe()
  let closed = false
  let woken = false
  const wake = (): void => {
    if (woken) return
    woken = true
    queueMicrotask(() => {
      woken = false
      ready.openUnsafe()
    })
  }
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      closed = true
      wake()
    })
  )
  const pull: Pull.Pull<Arr.NonEmptyReadonlyArray<A>> = Effect.suspend(() => {
    if (closed) return Cause.done()
    const items = take()
    if (Arr.isReadonlyArrayNonEmpty(items)) return Effect.succeed(items)
    ready.closeUnsafe()
    return Effect.andThen(ready.await, pull)
  })
  return { wake, stream: Stream.fromPull(Effect.succeed(pull)) }
})
