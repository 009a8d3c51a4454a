import { Schema } from "effect"
import { Command, Event, EventStore, type NewEvent } from "foldstream"

export const Uploaded = Event.make("Uploaded", { size: Schema.Int })
export const Approved = Event.make("Approved", { by: Schema.String })
export const Refused = Event.make("Refused", { reason: Schema.String })
export const Published = Event.make("Published", { note: Schema.String })

export class Closed extends Schema.TaggedError<Closed>()("Closed", {}) {}
export const Publish = Command.make("Publish", { payload: { id: Schema.String, note: Schema.String }, error: Closed })

export const append = (id: string, ...events: Array<NewEvent>) =>
  EventStore.use((store) => store.append({ stream: `poster-${id}`, expectedVersion: "any", events }))

export const handlers = {
  Publish: ({ id, note }: Command.Data<typeof Publish>) => append(id, Published.make({ note }))
}
