import { type CursorLost, EventStore, type ReadError, type RecordedEvent } from "#core"
import { Effect, Stream } from "effect"
import { log } from "./log.ts"

/** What one command, or one reaction without a command, appended. */
export interface Step {
  /** The id of the event that it reacted to, if that is in the chain. */
  readonly cause: string | undefined
  /** The reactor or process manager that did. */
  readonly processor: string | undefined
  readonly command: string | undefined
  readonly principal: string | undefined
  readonly events: ReadonlyArray<Omit<RecordedEvent, "data" | "metadata">>
}

/** What one request led to, in the order of the log. */
export interface Chain {
  /** In log order, so a cause comes before its effects. */
  readonly steps: ReadonlyArray<Step>
  /** Whether there are more events than the first 500, which are those here. */
  readonly truncated: boolean
}

const maxEvents = 500
const uuid = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/

const text = (value: unknown): string | undefined => (typeof value === "string" ? value : undefined)

/** All that one request led to. */
export const chain = Effect.fnUntraced(function* (
  correlationId: string
): Effect.fn.Return<Chain, ReadError | CursorLost, EventStore> {
  // An event that was appended outside any command lends its own id to what it causes.
  const origins = uuid.test(correlationId) ? yield* (yield* EventStore).storage.log.findEvents([correlationId]) : []
  const steps = new Map<string, Step & { readonly events: Array<Step["events"][number]> }>()
  const seen = new Set<string>()
  let truncated = false
  yield* Stream.runForEach(
    Stream.concat(Stream.fromArray(origins), log({ correlationId, limit: maxEvents + 1 })),
    ({ data: _, metadata, ...event }) =>
      Effect.sync(() => {
        if (seen.has(event.id) || (truncated ||= seen.size === maxEvents)) return
        const [causation, command, principal] = [metadata.causationId, metadata.command, metadata.principal].map(text)
        const processor = text(metadata.processor)
        const key = JSON.stringify([causation, processor, command, principal])
        const cause = causation !== undefined && seen.has(causation) ? causation : undefined
        if (!steps.has(key)) steps.set(key, { cause, processor, command, principal, events: [] })
        steps.get(key)!.events.push(event)
        seen.add(event.id)
      })
  )
  return { steps: [...steps.values()], truncated }
})
