/** What an event records about the circumstances it was written in. It flows from a cause to its effects by itself. */
import { Effect } from "effect"
import { CurrentMetadata } from "./internal/ambient.ts"
import type { Metadata } from "./RecordedEvent.ts"

export type { Metadata }

/** What an append would record if it ran here, apart from the span. */
export const current: Effect.Effect<Metadata> = CurrentMetadata

/** Adds keys to every event that the effect appends, and to whatever those events cause. */
export const annotate =
  (metadata: Metadata) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    Effect.updateService(effect, CurrentMetadata, (outer) => ({ ...outer, ...metadata }))
