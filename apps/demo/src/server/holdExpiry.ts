/** A hold that is not bought in time is released. The deadline is stored, so it outlasts a restart. */
import { type Duration, type Layer, Schema } from "effect"
import { Command, type EventStore, type Failure, Process, StreamName } from "foldstream"
import { expire } from "../domain/decisions.ts"
import { SeatHeld, SeatReleased, SeatSold, Show } from "../domain/show.ts"

/** Not in the API, so no client can send it. */
const ExpireHold = Command.make("ExpireHold", {
  payload: { showId: Schema.String, seat: Schema.String, since: Schema.Int }
})

export const layer = (after: Duration.Input): Layer.Layer<never, Failure, EventStore> =>
  Process.make("hold-expiry", {
    events: [SeatHeld, SeatReleased, SeatSold],
    commands: [ExpireHold],
    state: Schema.Null,
    initial: null,
    react: {
      SeatHeld: (_, { seat }, { stream, version }) => ({
        actions: [
          Process.deadline(seat, { after }, ExpireHold, { showId: StreamName.id(stream), seat, since: version })
        ]
      }),
      SeatReleased: (_, { seat }) => ({ actions: [Process.cancel(seat)] }),
      SeatSold: (_, { seat }) => ({ actions: [Process.cancel(seat)] })
    }
  }).layer({
    ExpireHold: ({ showId, seat, since }) => Show.transact(showId, (show) => expire(show, seat, since))
  })
