/** Figures that are read at a scrape. Each scrape has a registry of its own, so a removed processor leaves no series. */
import { type EventStore, Processors } from "#core"
import { Context, Effect, Metric } from "effect"
import { PrometheusMetrics } from "effect/observability"
import type { Admission } from "./admission.ts"
import type { ConnectionInfo } from "./session/session.ts"

type Reading = readonly [name: string, description: string, value: number, labels?: Metric.Metric.AttributeSet]

const format = (readings: ReadonlyArray<Reading>): string => {
  const context = Context.make(Metric.MetricRegistry, new Map())
  for (const [name, description, value, attributes] of readings) {
    Metric.gauge(`foldstream_${name}`, { description, attributes }).updateUnsafe(value, context)
  }
  return PrometheusMetrics.formatUnsafe(context)
}

const sum = <A>(items: ReadonlyArray<A>, of: (item: A) => number): number =>
  items.reduce((total, item) => total + of(item), 0)

export const ofServer = (connections: ReadonlyArray<ConnectionInfo>, admission: Admission): string =>
  format([
    ["connections", "Authenticated connections", connections.length],
    ["subscriptions", "Their subscriptions and watches", sum(connections, (one) => one.subscriptions)],
    ["requests_in_flight", "Commands and reads that run or wait for their turn", admission.inFlight()],
    ["draining", "1 while the server shuts down", Number(admission.isDraining())]
  ])

/** Processors named `family:member` may be made at run time, as webhooks are, so they share the family's label. */
const ofProcessors = (all: ReadonlyArray<Processors.Status>): ReadonlyArray<Reading> =>
  [...Map.groupBy(all, ({ name }) => name.split(":", 1)[0]!)].flatMap(([processor, members]): Array<Reading> => {
    const labels = { processor }
    const inState = (state: Processors.Status["state"]) => sum(members, (one) => Number(one.state === state))
    const lag = members.reduce((worst, one) => Math.max(worst, one.lag), 0)
    const stuck = sum(members, ({ partitions }) => Number(partitions.some((one) => one.stuck)))
    return [
      ["processor_lag", "Positions behind the head, or overdue timers", lag, labels],
      ["dead_letters", "Events and timers that have failed for good", sum(members, (one) => one.deadLetters), labels],
      ["processors_stuck", "Processors that an error holds up", stuck, labels],
      ["processors_unowned", "Processors that no node runs", inState("unowned"), labels],
      ["processors_paused", "Processors that have been paused", inState("paused"), labels]
    ]
  })

const storeUp = (value: number): Reading => ["store_up", "1 if the store answered this scrape", value]

/** It never fails: the other metrics matter most when the database is down. */
export const ofStore: Effect.Effect<string, never, EventStore> = Processors.list.pipe(
  Effect.timeout("2 seconds"),
  Effect.map((all) => format([storeUp(1), ...ofProcessors(all)])),
  Effect.catch(({ message }) =>
    Effect.as(Effect.logWarning("Cannot read the processors' metrics", message), format([storeUp(0)]))
  )
)
