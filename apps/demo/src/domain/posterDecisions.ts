/** The rules for posters. A show has one under review at a time. */
import { Effect } from "effect"
import type { Event } from "foldstream"
import type { Attachment } from "foldstream/attachments/schema"
import { AlreadySubmitted, NotAwaitingVerdict, ReviewUnderWay } from "./errors.ts"
import {
  type Fault,
  type Picture,
  type Poster,
  PosterApproved,
  PosterPassed,
  PosterPublished,
  PosterRefused,
  PosterRejected,
  type PosterState,
  PosterSubmitted,
  sides,
  type Size
} from "./poster.ts"

type Decided<Error = never> = Effect.Effect<ReadonlyArray<Event.New<(typeof Poster.events)[number]>>, Error>

const statusOf = ({ review }: PosterState, posterId: string) => (review?.posterId === posterId ? review.status : null)

export const fits = ({ width, height }: Size): boolean =>
  [width, height].every((side) => side >= sides.minimum && side <= sides.maximum)

export const submit = (
  state: PosterState,
  submitted: boolean,
  poster: Attachment
): Decided<AlreadySubmitted | ReviewUnderWay> => {
  // A file gets one run of the flow, ever, so nothing would review it a second time.
  if (submitted) return Effect.fail(new AlreadySubmitted())
  if (state.review !== null) return Effect.fail(new ReviewUnderWay())
  return Effect.succeed([PosterSubmitted.make({ poster })])
}

export const approve = (state: PosterState, posterId: string): Decided<NotAwaitingVerdict> =>
  statusOf(state, posterId) === "waiting"
    ? Effect.succeed([PosterApproved.make({ posterId })])
    : Effect.fail(new NotAwaitingVerdict())

/** Also during the inspection, so that one which is stuck does not block the next poster. */
export const reject = (state: PosterState, posterId: string): Decided<NotAwaitingVerdict> =>
  statusOf(state, posterId) === "waiting" || statusOf(state, posterId) === "inspecting"
    ? Effect.succeed([PosterRejected.make({ posterId })])
    : Effect.fail(new NotAwaitingVerdict())

// The flow asks for the rest. An inspection can cross with a rejection, and then its result counts for nothing.

export const pass = (state: PosterState, picture: Picture): Decided =>
  Effect.succeed(statusOf(state, picture.posterId) === "inspecting" ? [PosterPassed.make(picture)] : [])

export const refuse = (state: PosterState, posterId: string, fault: Fault): Decided =>
  Effect.succeed(statusOf(state, posterId) === "inspecting" ? [PosterRefused.make({ posterId, fault })] : [])

/** Approval is checked here, so that it does not depend on who sends the command. */
export const publish = (state: PosterState, picture: Picture): Decided =>
  Effect.succeed(statusOf(state, picture.posterId) === "approved" ? [PosterPublished.make(picture)] : [])
