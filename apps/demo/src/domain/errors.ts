/** Why the box office says no. A client gets each as a typed error. */
import { Schema } from "effect"

export class ShowExists extends Schema.TaggedError<ShowExists>()("ShowExists", {}) {}

export class NoSuchShow extends Schema.TaggedError<NoSuchShow>()("NoSuchShow", {}) {}

export class NoSuchSeat extends Schema.TaggedError<NoSuchSeat>()("NoSuchSeat", { seat: Schema.String }) {}

export class SeatTaken extends Schema.TaggedError<SeatTaken>()("SeatTaken", { seat: Schema.String }) {}

export class NotYourHold extends Schema.TaggedError<NotYourHold>()("NotYourHold", { seat: Schema.String }) {}

export class TooManyHolds extends Schema.TaggedError<TooManyHolds>()("TooManyHolds", { max: Schema.Int }) {}

export class AlreadySubmitted extends Schema.TaggedError<AlreadySubmitted>()("AlreadySubmitted", {}) {}

export class ReviewUnderWay extends Schema.TaggedError<ReviewUnderWay>()("ReviewUnderWay", {}) {}

export class NotAwaitingVerdict extends Schema.TaggedError<NotAwaitingVerdict>()("NotAwaitingVerdict", {}) {}
