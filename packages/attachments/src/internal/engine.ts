import { Broadcaster, EventStore, type InvalidInput } from "#core"
import { Effect, Fiber, FiberSet, Option, type Scope, Semaphore } from "effect"
import { FileStore } from "../FileStore.ts"
import * as Records from "./records.ts"
import * as Settings from "./settings.ts"

/** What one store's attachments are made of, on one node. */
export interface Engine {
  readonly settings: Settings.Settings
  readonly records: Records.Records
  readonly files: FileStore["Service"]
  readonly broadcaster: Broadcaster["Service"] | undefined
  /** Bounds the files that are put or finished at once. */
  readonly slots: Semaphore.Semaphore
  readonly withStore: <A, E>(effect: Effect.Effect<A, E, EventStore>) => Effect.Effect<A, E>
  /** Runs on a fiber of the layer's own: it goes on if the caller leaves, and is no part of the caller's command. */
  readonly detached: <A, E>(effect: Effect.Effect<A, E, EventStore>) => Effect.Effect<A, E>
}

export const make = Effect.fnUntraced(function* <R1, R2>(
  options: Settings.Options<R1, R2>
): Effect.fn.Return<Engine, InvalidInput, EventStore | FileStore | Scope.Scope | R1 | R2> {
  const settings = yield* Settings.make(options)
  const store = yield* EventStore
  const fork = yield* FiberSet.makeRuntime<EventStore>()
  return {
    settings,
    records: Records.make(store, settings),
    files: yield* FileStore,
    broadcaster: Option.getOrUndefined(yield* Effect.serviceOption(Broadcaster)),
    slots: Semaphore.makeUnsafe(settings.concurrency),
    withStore: (effect) => Effect.provideService(effect, EventStore, store),
    detached: (effect) => Effect.suspend(() => Fiber.join(fork(effect)))
  }
})
