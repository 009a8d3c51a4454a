import { type Storage, Store } from "#core"
import { Effect, type Scope } from "effect"
import type { Instance } from "./context.ts"

/** An instance on the log of `first` until `swap` puts that of `second` under it, as a restore from a backup would. */
export const swappable = (
  first: Instance,
  second: Instance
): Effect.Effect<{ readonly store: Instance; readonly swap: Effect.Effect<void> }, never, Scope.Scope> => {
  let current = first.storage.log
  const log: Storage.Log = {
    ...current,
    append: (batch) => Effect.suspend(() => current.append(batch)),
    read: (range) => Effect.suspend(() => current.read(range)),
    readStream: (range) => Effect.suspend(() => current.readStream(range)),
    head: Effect.suspend(() => current.head)
  }
  const swap = Effect.sync(() => void (current = second.storage.log))
  return Effect.map(Store.make({ ...first.storage, log }, { pollInterval: "20 millis" }), (store) => ({ store, swap }))
}
