/** Logs and metrics for code that runs in socket callbacks, outside any fiber. */
import { type Context, Effect, Metric } from "effect"

const counter = (name: string, description: string): Metric.Counter<number> =>
  Metric.counter(`foldstream_transport_${name}_total`, { description, incremental: true })

const counters = {
  malformed: counter("malformed_frames", "Frames that were not messages"),
  filter: counter("filter_errors", "Messages that a subscription's filter threw on"),
  unread: counter("unread_stalls", "Times that a connection was held up by messages that nothing was reading"),
  limit: counter("limit_closes", "Connections closed or refused because of a limit")
}

export type Report = (kind: keyof typeof counters, ...details: ReadonlyArray<unknown>) => void

/** Counts every incident and logs the 1st, 2nd, 4th, 8th... of each kind, so that a peer cannot flood the log. */
export const makeReport = (context: Context.Context<never>, annotations: Record<string, unknown> = {}): Report => {
  const counts = { malformed: 0, filter: 0, unread: 0, limit: 0 }
  return (kind, ...details) => {
    counters[kind].updateUnsafe(1, context)
    const count = ++counts[kind]
    if ((count & (count - 1)) !== 0) return
    Effect.runForkWith(context)(Effect.annotateLogs(Effect.logWarning(...details), { ...annotations, count }))
  }
}
