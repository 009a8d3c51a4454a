/** The help desk's domain: a stream for each ticket, and a summary of each. */
import { Effect, Schema } from "effect"
import { Aggregate, Api, Command, type Dispatcher, Event, type EventStore, Projection } from "foldstream"

/** `file` and `place` say where the activity came from, since two identical lines are two activities. */
const fields = { activity: Schema.Int, at: Schema.String, file: Schema.String, place: Schema.Int }

export const ActivityCompleted = Event.make("ActivityCompleted", fields)

/** A ticket knows how far it has got in each file, which outlasts the day that an idempotency key is kept. */
export const Ticket = Aggregate.make("ticket", {
  events: [ActivityCompleted],
  state: Schema.ReadonlyMap(Schema.String, Schema.Int),
  initial: new Map(),
  evolve: { ActivityCompleted: (reached, { file, place }) => new Map(reached).set(file, place) }
})

export const Summaries = Projection.make("summaries", {
  events: [ActivityCompleted],
  state: Schema.Struct({ activities: Schema.Array(Schema.Int), lastAt: Schema.String, inOrder: Schema.Boolean }),
  initial: { activities: [], lastAt: "", inOrder: true },
  evolve: {
    ActivityCompleted: ({ activities, lastAt, inOrder }, { activity, at }) => ({
      activities: [...activities, activity],
      lastAt: at,
      inOrder: inOrder && at >= lastAt
    })
  }
})

export const RecordActivity = Command.make("RecordActivity", { payload: { ticket: Schema.String, ...fields } })

export const HelpDesk = Api.make({ commands: [RecordActivity], projections: [Summaries] })

export const handlers: Dispatcher.Handlers<typeof RecordActivity, EventStore> = {
  RecordActivity: ({ ticket, ...data }) =>
    Ticket.transact(ticket, (reached) =>
      Effect.succeed(data.place <= (reached.get(data.file) ?? 0) ? [] : [ActivityCompleted.make(data)])
    )
}
