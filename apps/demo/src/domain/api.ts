/** All that a client can reach. The server and the page are both typed by it. */
import { Schema } from "effect"
import { Api, Channel, Command } from "foldstream"
import { Attachment } from "foldstream/attachments/schema"
import { Customer, Email } from "./customer.ts"
import {
  AlreadySubmitted,
  NoSuchSeat,
  NoSuchShow,
  NotAwaitingVerdict,
  NotYourHold,
  ReviewUnderWay,
  SeatTaken,
  ShowExists,
  TooManyHolds
} from "./errors.ts"
import { Poster } from "./poster.ts"
import { Posters, Profiles, Programme, Sales } from "./projections.ts"
import { Show } from "./show.ts"

const Id = Schema.NonEmptyString.check(Schema.isMaxLength(100))

export const ScheduleShow = Command.make("ScheduleShow", {
  payload: {
    showId: Id,
    title: Schema.NonEmptyString.check(Schema.isMaxLength(200)),
    seats: Schema.Array(Id).check(Schema.isBetweenLength(1, 10_000), Schema.isUnique())
  },
  error: ShowExists
})

export const HoldSeat = Command.make("HoldSeat", {
  payload: { showId: Id, seat: Id },
  error: Schema.Union([NoSuchShow, NoSuchSeat, SeatTaken, TooManyHolds])
})
export const ReleaseSeat = Command.make("ReleaseSeat", { payload: { showId: Id, seat: Id }, error: NotYourHold })
export const BuySeat = Command.make("BuySeat", { payload: { showId: Id, seat: Id }, error: NotYourHold })

export const ChangeEmail = Command.make("ChangeEmail", { payload: { email: Email } })
export const ForgetMe = Command.make("ForgetMe", { payload: {} })

export const SubmitPoster = Command.make("SubmitPoster", {
  payload: { showId: Id, poster: Attachment },
  error: Schema.Union([NoSuchShow, AlreadySubmitted, ReviewUnderWay])
})
const verdict = { showId: Id, posterId: Id }
export const ApprovePoster = Command.make("ApprovePoster", { payload: verdict, error: NotAwaitingVerdict })
export const RejectPoster = Command.make("RejectPoster", { payload: verdict, error: NotAwaitingVerdict })

/** Who is looking at a show. That is not worth storing, so it is a channel and no stream. */
export const Viewers = Channel.make("viewers", { member: {} })

export const BoxOffice = Api.make({
  commands: [
    ScheduleShow,
    HoldSeat,
    ReleaseSeat,
    BuySeat,
    ChangeEmail,
    ForgetMe,
    SubmitPoster,
    ApprovePoster,
    RejectPoster
  ],
  streams: [Show, Customer, Poster],
  projections: [Sales, Programme, Profiles, Posters],
  channels: [Viewers]
})
export type BoxOfficeCommand = (typeof BoxOffice.commands)[number]

/** The id of whoever has the admin's token. */
export const admin = "admin"

/** The answer to `POST /demo/sign-in`. */
export const Session = Schema.Struct({ token: Schema.String, customer: Schema.String })
export type Session = typeof Session.Type
