/** A keyed projection as a processor: it folds in memory, and writes the changed states with the checkpoint. */
import { Effect } from "effect"
import type { Engine } from "../engine.ts"
import { keepClean } from "../processor/cleanup.ts"
import { statesOf } from "../processor/records.ts"
import type { Spec } from "../processor/spec.ts"
import * as States from "../processor/states.ts"
import { type Model, processorId, term } from "./model.ts"

export const spec = <S>(engine: Engine, model: Model<S>): Spec => {
  const termsOf = (state: S): ReadonlyArray<string> =>
    model.index.flatMap(([field, derive]) =>
      [derive(state)].flat().flatMap((value) => (value === undefined ? [] : term(field, value)))
    )

  return {
    id: processorId(model),
    kind: "projection",
    definition: model,
    query: model.query,
    partitions: model.partitions,
    from: "beginning",
    batchSize: 500_000,
    slackMillis: 0,
    decode: model.events.decode,
    key: model.key,
    worker: Effect.fnUntraced(function* ({ layout, partition }) {
      if (partition === 0) yield* Effect.forkScoped(keepClean(engine.documents, processorId(model)))
      const states = States.make(engine, model, statesOf(layout))
      return {
        handle: (events) =>
          Effect.map(states.load(events), () => {
            for (const { key, event } of events) {
              const entry = states.entry(key)
              entry.state = model.evolve(entry.state, event)
            }
          }),
        holdsMuch: states.areMany,
        flush: Effect.map(states.takeChanges(termsOf), (changes) => ({ changes }))
      }
    })
  }
}
