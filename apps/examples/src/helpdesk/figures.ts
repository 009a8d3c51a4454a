/** Figures for the whole help desk, all from the projection. */
import { Effect } from "effect"
import { EventStore, type Failure, type Projection } from "foldstream"
import { Summaries, Ticket } from "./tickets.ts"

type Tickets = Projection.Listing<Projection.State<typeof Summaries>>["items"]

/** Every ticket's summary, once the projection has caught up with the log. */
export const readTickets: Effect.Effect<Tickets, Failure, EventStore> = Effect.gen(function* () {
  // There is one partition, so any key waits for all of them.
  yield* Summaries.get("any", { atLeast: yield* (yield* EventStore).head, timeout: "5 minutes" })
  let page = yield* Summaries.list({ limit: 1000 })
  const tickets = [...page.items]
  while (page.next !== undefined) {
    page = yield* Summaries.list({ limit: 1000, after: page.next })
    tickets.push(...page.items)
  }
  return tickets
})

export const countEvents = (tickets: Tickets): number =>
  tickets.reduce((sum, { state }) => sum + state.activities.length, 0)

const tally = (activities: ReadonlyArray<number>): string =>
  Array.from(Map.groupBy(activities, (activity) => activity))
    .sort(([a], [b]) => a - b)
    .map(([activity, all]) => `${activity}: ${all.length}`)
    .join(", ")

export const describe = (tickets: Tickets): string => {
  const [longest] = tickets.toSorted((a, b) => b.state.activities.length - a.state.activities.length)
  return [
    `Events: ${countEvents(tickets)}`,
    `Streams: ${tickets.length}`,
    `Longest stream: ${longest ? `${Ticket.stream(longest.key)}, ${longest.state.activities.length} events` : "none"}`,
    `Events by activity: ${tally(tickets.flatMap(({ state }) => state.activities))}`,
    `Tickets by last activity: ${tally(tickets.flatMap(({ state }) => state.activities.slice(-1)))}`,
    `Tickets whose time goes backwards: ${tickets.filter(({ state }) => !state.inOrder).length}`
  ].join("\n")
}
