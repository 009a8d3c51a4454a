/** A keyed projection as a processor: it folds in memory, and writes the changed states with the checkpoint. */
import { Effect, Result } from "effect"
import type { RecordedEvent } from "../../RecordedEvent.ts"
import * as check from "../check.ts"
import { toInvalidInput } from "../codec.ts"
import type { Change } from "../documents.ts"
import type { Engine } from "../engine.ts"
import { decoding } from "../eventSet.ts"
import * as Lru from "../lru.ts"
import type { Spec, Worker } from "../processor/spec.ts"
import * as State from "../state.ts"
import { type Model, processorId, statesOf, term } from "./model.ts"

const cachedStates = 10_000

const makeWorker = <S>(
  { documents, vault, limits }: Engine,
  model: Model<S>,
  collection: string
): Worker<RecordedEvent> => {
  // Only this worker writes these keys, so what it has read or written stays true.
  const clean = Lru.make<{ state: S }>(cachedStates)
  let dirty = new Map<string, { state: S }>()

  const load = Effect.fnUntraced(function* (keys: ReadonlyArray<string>) {
    const addresses = keys.map((key) => ({ collection, key: check.name(key, "key", limits) }))
    for (const [index, found] of (yield* documents.getAll(addresses)).entries()) {
      const state = found ? model.codec.decode(found.value) : Result.succeed(model.initial)
      if (Result.isFailure(state)) return yield* toInvalidInput("stored state (raise the version)", state.failure)
      dirty.set(keys[index]!, { state: state.success })
    }
  })

  const termsOf = (state: S): ReadonlyArray<string> => [
    ...new Set(
      model.index.flatMap(([field, derive]) =>
        [derive(state)].flat().flatMap((value) => (value === undefined ? [] : term(field, value)))
      )
    )
  ]

  return {
    handle: Effect.fnUntraced(function* (events) {
      const missing = new Set<string>()
      for (const { key } of events) {
        if (dirty.has(key)) continue
        const known = clean.get(key)
        if (known) dirty.set(key, known)
        else missing.add(key)
      }
      if (missing.size > 0) yield* load([...missing])
      for (const { key, event } of events) {
        const entry = dirty.get(key)!
        entry.state = model.evolve(entry.state, event)
      }
    }),
    flush: Effect.gen(function* () {
      const changes: Array<Change> = []
      for (const [key, entry] of dirty) {
        const value = yield* State.seal(vault, model.codec, entry.state)
        changes.push({ collection, key, value, terms: termsOf(entry.state) })
        clean.set(key, entry)
      }
      dirty = new Map()
      return { changes }
    })
  }
}

export const spec = <S>(engine: Engine, model: Model<S>): Spec<RecordedEvent> => ({
  id: processorId(model),
  kind: "projection",
  definition: model,
  query: model.query,
  partitions: model.partitions,
  from: "beginning",
  batchSize: 100_000,
  decode: (events) => decoding(() => events.map(model.events.decode)),
  key: model.key,
  worker: (layout) => Effect.sync(() => makeWorker(engine, model, statesOf(layout)))
})
