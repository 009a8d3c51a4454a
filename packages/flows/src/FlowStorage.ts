/** Where Effect's workflow engine keeps the runs that are under way. */
import type { StoreError } from "#core"
import { Context, Effect, Layer } from "effect"
import type { MessageStorage } from "effect/cluster"
import { inMemory } from "./internal/messages.ts"

/** Choose the layer that goes with the store: `layerMemory`, or that of `foldstream/flows/postgres`. */
export class FlowStorage extends Context.Service<
  FlowStorage,
  {
    /** Private to Foldstream. Takes a flow's messages over from its former runner. `number` tells flows apart. */
    readonly "~take": (
      flow: string
    ) => Effect.Effect<{ readonly messages: MessageStorage.Encoded; readonly number: number }, StoreError>
  }
>()("foldstream/FlowStorage") {}

/** For `MemoryStore`. Its runs are gone when the layer is. */
export const layerMemory: Layer.Layer<FlowStorage> = Layer.sync(FlowStorage, () => {
  const flows = new Map<string, MessageStorage.Encoded>()
  return {
    "~take": Effect.fnUntraced(function* (flow) {
      if (!flows.has(flow)) flows.set(flow, yield* inMemory)
      return { messages: flows.get(flow)!, number: 0 }
    })
  }
}).pipe(
  // Else a second store in the same program would get the runs of the first.
  Layer.fresh
)
