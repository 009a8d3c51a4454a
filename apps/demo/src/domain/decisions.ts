/** The rules: from a state and a wish to events, or to an error. */
import { Effect } from "effect"
import type { Event } from "foldstream"
import { NoSuchSeat, NoSuchShow, NotYourHold, SeatTaken, ShowExists, TooManyHolds } from "./errors.ts"
import { SeatHeld, SeatReleased, SeatSold, type Show, ShowScheduled, type ShowState } from "./show.ts"

type Decided<Error> = Effect.Effect<ReadonlyArray<Event.New<(typeof Show.events)[number]>>, Error>
type Claim = Event.Data<typeof SeatHeld>

export const maxHolds = 4

export const schedule = (show: ShowState, plan: Event.Data<typeof ShowScheduled>): Decided<ShowExists> =>
  show.title === null ? Effect.succeed([ShowScheduled.make(plan)]) : Effect.fail(new ShowExists())

export const hold = (
  show: ShowState,
  holds: number,
  { seat, customer }: Claim
): Decided<NoSuchShow | NoSuchSeat | SeatTaken | TooManyHolds> => {
  if (show.title === null) return Effect.fail(new NoSuchShow())
  if (!show.seats.includes(seat)) return Effect.fail(new NoSuchSeat({ seat }))
  if (show.taken.has(seat)) return Effect.fail(new SeatTaken({ seat }))
  if (holds >= maxHolds) return Effect.fail(new TooManyHolds({ max: maxHolds }))
  return Effect.succeed([SeatHeld.make({ seat, customer })])
}

export const isHolding = (show: ShowState, { seat, customer }: Claim): boolean => {
  const taken = show.taken.get(seat)
  return taken?.status === "held" && taken.customer === customer
}

export const release = (show: ShowState, claim: Claim): Decided<NotYourHold> =>
  isHolding(show, claim)
    ? Effect.succeed([SeatReleased.make(claim)])
    : Effect.fail(new NotYourHold({ seat: claim.seat }))

export const buy = (show: ShowState, claim: Claim): Decided<NotYourHold> =>
  isHolding(show, claim) ? Effect.succeed([SeatSold.make(claim)]) : Effect.fail(new NotYourHold({ seat: claim.seat }))

/** A deadline can cross with a purchase or a new hold, so it releases only the very hold that it was set for. */
export const expire = (show: ShowState, seat: string, since: number): Decided<never> => {
  const taken = show.taken.get(seat)
  return Effect.succeed(taken?.since === since ? [SeatReleased.make({ seat, customer: taken.customer })] : [])
}
