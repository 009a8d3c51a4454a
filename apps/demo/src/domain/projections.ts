/** The read models. */
import { Schema } from "effect"
import { Projection, StreamName } from "foldstream"
import { CustomerRegistered, EmailChanged, Profile } from "./customer.ts"
import { Picture, PosterPublished } from "./poster.ts"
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

/** Every published poster, under the one key "all". It is all that customers see of posters. */
export const Posters = Projection.make("posters", {
  events: [PosterPublished],
  key: () => "all",
  state: Schema.Array(Schema.Struct({ showId: Schema.String, ...Picture.fields })),
  initial: [],
  evolve: {
    PosterPublished: (posters, picture, { stream }) => {
      const showId = StreamName.id(stream)
      return [...posters.filter((poster) => poster.showId !== showId), { showId, ...picture }]
    }
  }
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
