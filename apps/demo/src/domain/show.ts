/** A show and its seats. Everything in this folder is pure, and runs in the browser too. */
import { Schema } from "effect"
import { Aggregate, Decision, Event } from "foldstream"

export const ShowScheduled = Event.make("ShowScheduled", { title: Schema.String, seats: Schema.Array(Schema.String) })

const claim = { seat: Schema.String, customer: Schema.String }

// The tag lets a rule find one customer's events in every show's stream.
export const SeatHeld = Event.make("SeatHeld", claim, { tags: { customer: (data) => data.customer } })
export const SeatReleased = Event.make("SeatReleased", claim, { tags: { customer: (data) => data.customer } })
export const SeatSold = Event.make("SeatSold", claim, { tags: { customer: (data) => data.customer } })

const Taken = Schema.Struct({
  customer: Schema.String,
  status: Schema.Literals(["held", "sold"]),
  /** The version of the event that took it, which tells one hold from the next. */
  since: Schema.Int
})

const ShowState = Schema.Struct({
  /** Null until the show is scheduled. */
  title: Schema.NullOr(Schema.String),
  seats: Schema.Array(Schema.String),
  taken: Schema.ReadonlyMap(Schema.String, Taken)
})
export type ShowState = typeof ShowState.Type

const withSeat = (show: ShowState, seat: string, by: typeof Taken.Type | undefined): ShowState => {
  const taken = new Map(show.taken)
  if (by === undefined) taken.delete(seat)
  else taken.set(seat, by)
  return { ...show, taken }
}

export const Show = Aggregate.make("show", {
  events: [ShowScheduled, SeatHeld, SeatReleased, SeatSold],
  state: ShowState,
  initial: { title: null, seats: [], taken: new Map() },
  evolve: {
    ShowScheduled: (show, { title, seats }) => ({ ...show, title, seats }),
    SeatHeld: (show, { seat, customer }, { version }) =>
      withSeat(show, seat, { customer, status: "held", since: version }),
    SeatReleased: (show, { seat }) => withSeat(show, seat, undefined),
    SeatSold: (show, { seat, customer }, { version }) =>
      withSeat(show, seat, { customer, status: "sold", since: version })
  }
})

/** How many seats a customer holds, across all shows. */
export const holdsOf = (customer: string): Decision.Fold<number> =>
  Decision.fold({
    events: [SeatHeld, SeatReleased, SeatSold],
    tags: { customer },
    initial: 0,
    evolve: { SeatHeld: (holds) => holds + 1, SeatReleased: (holds) => holds - 1, SeatSold: (holds) => holds - 1 }
  })
