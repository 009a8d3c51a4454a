/** A table with a few seats. The page and the server share these definitions. */
import { Effect, Schema } from "effect"
import { Aggregate, Api, Command, type Dispatcher, Event, type EventStore } from "foldstream"

const Joined = Event.make("Joined", { name: Schema.String })

export const Table = Aggregate.make("table", {
  events: [Joined],
  state: Schema.Array(Schema.String),
  initial: [],
  evolve: { Joined: (guests, { name }) => [...guests, name] }
})

export class TableFull extends Schema.TaggedError<TableFull>()("TableFull", { seats: Schema.Int }) {}

export const Join = Command.make("Join", { payload: { table: Schema.String, name: Schema.String }, error: TableFull })

export const Tables = Api.make({ commands: [Join], streams: [Table] })

const seats = 3

export const handlers: Dispatcher.Handlers<typeof Join, EventStore> = {
  Join: ({ table, name }) =>
    Table.transact(table, (guests) =>
      guests.length < seats ? Effect.succeed([Joined.make({ name })]) : Effect.fail(new TableFull({ seats }))
    )
}
