/** Where Effect's workflow engine keeps the runs that are under way. */
import type { StoreError } from "#core"
import { Context, Effect, Layer } from "effect"
import { MessageStorage, Snowflake } from "effect/cluster"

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
      const { encoded } = yield* Effect.provideServiceEffect(
        MessageStorage.MemoryDriver.make,
        Snowflake.Generator,
        Snowflake.makeGenerator
      )
      if (!flows.has(flow)) flows.set(flow, encoded)
      return { messages: flows.get(flow)!, number: 0 }
    })
  }
}).pipe(
  // Else a second store in the same program would get the runs of the first.
  Layer.fresh
)
