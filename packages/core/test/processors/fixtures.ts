import { Effect, Exit, Layer, Schema, Scope } from "effect"
import { Event, EventStore, Processors, Projection } from "foldstream"
import { waitForCondition } from "foldstream/testing"

export const Ticked = Event.make("Ticked", { n: Schema.Int })

/** Appends one event for each number to the key's stream. */
export const tick = (key: string, ...numbers: Array<number>) =>
  EventStore.use((store) =>
    store.append({ stream: `counter-${key}`, expectedVersion: "any", events: numbers.map((n) => Ticked.make({ n })) })
  )

export const range = (length: number) => Array.from({ length }, (_, index) => index)

export const sums = (options: { version?: number; partitions?: number; weight?: (n: number) => number } = {}) =>
  Projection.make("sums", {
    ...options,
    events: [Ticked],
    state: Schema.Int,
    initial: 0,
    evolve: { Ticked: (sum, { n }) => sum + (options.weight?.(n) ?? n) }
  })

/** Runs a layer, on another instance if one is given, and returns the way to stop it early. */
export const run = Effect.fnUntraced(function* <E>(
  layer: Layer.Layer<never, E, EventStore>,
  on?: EventStore["Service"]
) {
  const scope = yield* Scope.fork(yield* Effect.scope)
  yield* Effect.provideService(Layer.buildWithScope(layer, scope), EventStore, on ?? (yield* EventStore))
  return Scope.close(scope, Exit.void)
})

export const until = <E = never, R = never>(condition: Parameters<typeof waitForCondition<E, R>>[0]) =>
  waitForCondition(condition, "20 seconds")

export const untilStatus = (name: string, holds: (status: Processors.Status) => boolean) =>
  Effect.andThen(until(Effect.map(Processors.status(name), holds)), Processors.status(name))
