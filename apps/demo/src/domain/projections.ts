/** The read models. */
import { Schema } from "effect"
import { Projection, StreamName } from "foldstream"
import { CustomerRegistered, EmailChanged, Profile } from "./customer.ts"
import { SeatHeld, SeatReleased, SeatSold, ShowScheduled } from "./show.ts"

/** By show id. */
export const Sales = Projection.make("sales", {
  events: [ShowScheduled, SeatHeld, SeatReleased, SeatSold],
  state: Schema.Struct({ seats: Schema.Int, held: Schema.Int, sold: Schema.Int }),
  initial: { seats: 0, held: 0, sold: 0 },
  evolve: {
    ShowScheduled: (sales, { seats }) => ({ ...sales, seats: seats.length }),
    SeatHeld: (sales) => ({ ...sales, held: sales.held + 1 }),
    SeatReleased: (sales) => ({ ...sales, held: sales.held - 1 }),
    SeatSold: (sales) => ({ ...sales, held: sales.held - 1, sold: sales.sold + 1 })
  }
})

/** Every show, under the one key "all". */
export const Programme = Projection.make("programme", {
  events: [ShowScheduled],
  key: () => "all",
  state: Schema.Array(Schema.Struct({ showId: Schema.String, title: Schema.String })),
  initial: [],
  evolve: { ShowScheduled: (shows, { title }, { stream }) => [...shows, { showId: StreamName.id(stream), title }] }
})

/** By customer id. Unlike a subscription to the stream, a watch of this sees an erasure as it happens. */
export const Profiles = Projection.make("profiles", {
  events: [CustomerRegistered, EmailChanged],
  state: Profile,
  initial: { name: null, email: null },
  evolve: {
    CustomerRegistered: (profile, { name }) => ({ ...profile, name }),
    EmailChanged: (profile, { email }) => ({ ...profile, email })
  }
})
