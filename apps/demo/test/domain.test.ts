import { it } from "@effect/vitest"
import { Effect } from "effect"
import { AggregateSpec, ProjectionSpec } from "foldstream/testing"
import { buy, hold, release, schedule } from "../src/domain/decisions.ts"
import {
  NoSuchSeat,
  NoSuchShow,
  NotAwaitingVerdict,
  NotYourHold,
  SeatTaken,
  ShowExists,
  TooManyHolds
} from "../src/domain/errors.ts"
import { Poster, PosterApproved, PosterPassed, PosterPublished, PosterRejected } from "../src/domain/poster.ts"
import { approve, pass, publish } from "../src/domain/posterDecisions.ts"
import { Sales } from "../src/domain/projections.ts"
import { holdsOf, SeatHeld, SeatReleased, SeatSold, Show, ShowScheduled } from "../src/domain/show.ts"

const plan = { title: "The Tempest", seats: ["A1", "A2", "A3"] }
const mine = (seat: string) => ({ seat, customer: "me" })
const theirs = (seat: string) => ({ seat, customer: "them" })

const unscheduled = AggregateSpec.of(Show)
const onSale = unscheduled.given(ShowScheduled.make(plan))

const holding = (spec: typeof onSale, seat: string) =>
  spec.when((show, { holds }) => hold(show, holds, mine(seat)), { folds: { holds: holdsOf("me") } })

it.effect("a show is scheduled once", () =>
  Effect.all([
    unscheduled.when((show) => schedule(show, plan)).thenEvents(ShowScheduled.make(plan)),
    onSale.when((show) => schedule(show, plan)).thenError(new ShowExists())
  ])
)

it.effect("only a seat that exists and is free can be held", () => {
  const held = onSale.given(SeatHeld.make(theirs("A1")))
  return Effect.all([
    holding(unscheduled, "A1").thenError(new NoSuchShow()),
    holding(onSale, "Z9").thenError(new NoSuchSeat({ seat: "Z9" })),
    holding(held, "A1").thenError(new SeatTaken({ seat: "A1" })),
    holding(held.given(SeatSold.make(theirs("A1"))), "A1").thenError(new SeatTaken({ seat: "A1" })),
    holding(held.given(SeatReleased.make(theirs("A1"))), "A1").thenEvents(SeatHeld.make(mine("A1")))
  ])
})

it.effect("a customer's own holds in other shows count towards their four", () => {
  const seats = ["B1", "B2", "B3", "B4"]
  const others = onSale.givenIn("show-other", ...seats.map((seat) => SeatHeld.make(theirs(seat))))
  const four = onSale.givenIn("show-other", ...seats.map((seat) => SeatHeld.make(mine(seat))))
  return Effect.all([
    holding(four, "A1").thenError(new TooManyHolds({ max: 4 })),
    holding(four.givenIn("show-other", SeatSold.make(mine("B1"))), "A1").thenEvents(SeatHeld.make(mine("A1"))),
    holding(others, "A1").thenEvents(SeatHeld.make(mine("A1")))
  ])
})

it.effect("only its holder can buy or release a seat, and only until it is sold", () => {
  const held = onSale.given(SeatHeld.make(mine("A1")))
  const refused = new NotYourHold({ seat: "A1" })
  return Effect.all([
    held.when((show) => buy(show, mine("A1"))).thenEvents(SeatSold.make(mine("A1"))),
    held.when((show) => release(show, mine("A1"))).thenEvents(SeatReleased.make(mine("A1"))),
    ...[buy, release].flatMap((decide) => [
      onSale.when((show) => decide(show, mine("A1"))).thenError(refused),
      held.when((show) => decide(show, theirs("A1"))).thenError(refused),
      held
        .given(SeatSold.make(mine("A1")))
        .when((show) => decide(show, mine("A1")))
        .thenError(refused)
    ])
  ])
})

it.effect("sales count a seat as held until it is sold or released", () =>
  ProjectionSpec.of(Sales)
    .given("show-tempest", ShowScheduled.make(plan), ...plan.seats.map((seat) => SeatHeld.make(mine(seat))))
    .when("show-tempest", SeatSold.make(mine("A1")), SeatReleased.make(mine("A2")))
    .thenStates({ tempest: { seats: 3, held: 1, sold: 1 } })
)

it.effect("only the very poster that was approved is published, and a rejected one does not come back", () => {
  const picture = { posterId: "p1", thumbnailId: "t1", width: 200, height: 300 }
  const waiting = AggregateSpec.of(Poster).given(PosterPassed.make(picture))
  const approved = waiting.given(PosterApproved.make({ posterId: "p1" }))
  const rejected = waiting.given(PosterRejected.make({ posterId: "p1" }))
  return Effect.all([
    waiting.when((state) => publish(state, picture)).thenEvents(),
    waiting.when((state) => approve(state, "p2")).thenError(new NotAwaitingVerdict()),
    approved.when((state) => publish(state, { ...picture, posterId: "p2" })).thenEvents(),
    approved.when((state) => publish(state, picture)).thenEvents(PosterPublished.make(picture)),
    rejected.when((state) => pass(state, picture)).thenEvents(),
    rejected.when((state) => approve(state, "p1")).thenError(new NotAwaitingVerdict())
  ])
})
