/** Each processor's recent lag, kept in this process so that a chart has a past when it is opened. */
import { type EventStore, Processors } from "#core"
import { keepSealed } from "#core/internal"
import { Clock, type Duration, Effect, type Scope } from "effect"

export type Sample = readonly [at: number, lag: number]

const kept = 180

export const sample = Effect.fnUntraced(function* (
  interval: Duration.Input
): Effect.fn.Return<(processor: string) => ReadonlyArray<Sample>, never, EventStore | Scope.Scope> {
  let history = new Map<string, ReadonlyArray<Sample>>()
  yield* Effect.gen(function* () {
    const processors = yield* keepSealed(Processors.list)
    const now = yield* Clock.currentTimeMillis
    history = new Map(
      processors.map(({ name, lag }) => [name, [...(history.get(name) ?? []).slice(1 - kept), [now, lag]]])
    )
  }).pipe(
    // The processors report an outage themselves.
    Effect.catch((error) => Effect.logDebug(`The console could not sample lag: ${error.message}`)),
    Effect.andThen(Effect.sleep(interval)),
    Effect.forever,
    Effect.forkScoped
  )
  return (processor) => history.get(processor) ?? []
})
