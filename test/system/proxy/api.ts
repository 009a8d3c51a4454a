import { Schema } from "effect"
import { Aggregate, Api, Command, Event } from "foldstream"

/** `node` is the name of the node that took the command. */
export const Noted = Event.make("Noted", { text: Schema.String, node: Schema.String })
export const Board = Aggregate.make("board", {
  events: [Noted],
  state: Schema.Int,
  initial: 0,
  evolve: { Noted: (count) => count + 1 }
})
export const Note = Command.make("Note", { payload: { text: Schema.String } })
export const Notes = Api.make({ commands: [Note], streams: [Board] })
