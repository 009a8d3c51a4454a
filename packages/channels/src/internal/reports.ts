/** What a broadcaster loses is counted each time, and logged once a second at most for each reason. */
import { Effect, Metric } from "effect"

const lost = Metric.counter("foldstream_broadcast_losses_total", {
  description: "Messages dropped for a slow subscriber, frames that could not be read, and connections lost",
  incremental: true
})

export type Report = (reason: "behind" | "unreadable" | "disconnected", describe: () => string) => void

export const make: Effect.Effect<Report> = Effect.map(Effect.context(), (context) => {
  const series = new Map<string, { readonly counter: Metric.Counter<number>; loggedAt: number }>()
  return (reason, describe) => {
    const one = series.get(reason) ?? { counter: Metric.withAttributes(lost, { reason }), loggedAt: -Infinity }
    series.set(reason, one)
    one.counter.updateUnsafe(1, context)
    if (performance.now() - one.loggedAt < 1000) return
    one.loggedAt = performance.now()
    Effect.runForkWith(context)(Effect.logWarning(describe()))
  }
})
