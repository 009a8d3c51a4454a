/** Core's metrics. Labels come from definitions, never from data, so their number is bounded. */
import { type Context, type Effect, Metric } from "effect"
import type { Append, Verdict } from "../Storage.ts"

const counter = (name: string, description: string): Metric.Counter<number> =>
  Metric.counter(`foldstream_${name}_total`, { description, incremental: true })

export const processorFailures: Metric.Counter<number> = counter("processor_failures", "Failed attempts of processors")
export const parked: Metric.Counter<number> = counter("parked", "Events and timers whose retries ran out")
export const channelInvalid: Metric.Counter<number> = counter(
  "channel_invalid",
  "Messages and members that did not fit"
)
export const channelFailures: Metric.Counter<number> = counter("channel_failures", "Failures of channels' handlers")

const appends = counter("appends", "Appends that committed events")
const events = counter("appended_events", "Events committed")
const conflicts = counter("append_conflicts", "Appends that lost on an expected version or a condition")

/** Once for a whole batch, since this is the hot path. */
export const countVerdicts = (
  batch: ReadonlyArray<Append>,
  verdicts: ReadonlyArray<Verdict>,
  context: Context.Context<never>
): void => {
  let committed = 0
  let written = 0
  let lost = 0
  for (let at = 0; at < verdicts.length; at++) {
    const { _tag } = verdicts[at]!
    if (_tag === "WrongVersion" || _tag === "ConditionMatched") lost++
    if (_tag !== "Committed") continue
    const before = written
    for (const write of batch[at]!.writes) written += write.events.length
    if (written > before) committed++
  }
  appends.updateUnsafe(committed, context)
  events.updateUnsafe(written, context)
  conflicts.updateUnsafe(lost, context)
}

export const count = (
  metric: Metric.Counter<number>,
  labels: Metric.Metric.AttributeSet,
  by = 1
): Effect.Effect<void> => Metric.update(Metric.withAttributes(metric, labels), by)

/** Processors named `family:member` may be made at run time, as webhooks are, so they share the family's label. */
export const family = (processor: string): string => processor.split(":", 1)[0]!
