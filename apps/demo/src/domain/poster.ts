/** A show's poster, and the one that may replace it. The log holds references: the files are stored beside it. */
import { Schema } from "effect"
import { Aggregate, Decision, Event } from "foldstream"
import { Attachment } from "foldstream/attachments/schema"

export const posterTypes = ["image/jpeg", "image/png", "image/webp"]
export const maxMebibytes = 20
/** In pixels. A small file can unpack to gigabytes, so a limit on bytes is not enough. */
export const sides = { minimum: 100, maximum: 6000 }

export const Size = Schema.Struct({ width: Schema.Int, height: Schema.Int })
export type Size = typeof Size.Type

/** A poster that has passed inspection. Both ids are those of attachments. */
export const Picture = Schema.Struct({ posterId: Schema.String, thumbnailId: Schema.String, ...Size.fields })
export type Picture = typeof Picture.Type

export const Fault = Schema.Literals(["unreadable", "dimensions"])
export type Fault = typeof Fault.Type

const posterId = Schema.String

export const PosterSubmitted = Event.make(
  "PosterSubmitted",
  { poster: Attachment },
  { tags: { poster: (data) => data.poster.id } }
)
export const PosterPassed = Event.make("PosterPassed", Picture.fields)
export const PosterRefused = Event.make("PosterRefused", { posterId, fault: Fault })
export const PosterApproved = Event.make("PosterApproved", { posterId })
export const PosterRejected = Event.make("PosterRejected", { posterId })
export const PosterPublished = Event.make("PosterPublished", Picture.fields)

const Review = Schema.Union([
  Schema.Struct({ status: Schema.Literal("inspecting"), posterId }),
  Schema.Struct({ status: Schema.Literal("waiting"), ...Picture.fields }),
  Schema.Struct({ status: Schema.Literal("approved"), posterId })
])

const PosterState = Schema.Struct({
  published: Schema.NullOr(Picture),
  review: Schema.NullOr(Review),
  /** Why the last one to be submitted was refused, if it was. */
  fault: Schema.NullOr(Fault)
})
export type PosterState = typeof PosterState.Type

export const noPoster: PosterState = { published: null, review: null, fault: null }

/** By show id. */
export const Poster = Aggregate.make("poster", {
  events: [PosterSubmitted, PosterPassed, PosterRefused, PosterApproved, PosterRejected, PosterPublished],
  state: PosterState,
  initial: noPoster,
  evolve: {
    PosterSubmitted: (state, { poster }) => ({
      ...state,
      review: { status: "inspecting", posterId: poster.id },
      fault: null
    }),
    PosterPassed: (state, picture) => ({ ...state, review: { status: "waiting", ...picture } }),
    PosterRefused: (state, { fault }) => ({ ...state, review: null, fault }),
    PosterApproved: (state, { posterId }) => ({ ...state, review: { status: "approved", posterId } }),
    PosterRejected: (state) => ({ ...state, review: null }),
    PosterPublished: (state, published) => ({ ...state, review: null, published })
  }
})

/** Whether a file has ever been submitted, for any show. */
export const wasSubmitted = (poster: string): Decision.Fold<boolean> =>
  Decision.fold({
    events: [PosterSubmitted],
    tags: { poster },
    initial: false,
    evolve: { PosterSubmitted: () => true }
  })
