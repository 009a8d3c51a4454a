/** A poster's way from upload to publication. It goes on after a restart, however long the admin takes. */
import { Effect, type Layer, Schema } from "effect"
import { Command, type EventStore, type Failure, StreamName } from "foldstream"
import { Attachments } from "foldstream/attachments"
import { Flow, type FlowStorage } from "foldstream/flows"
import { Fault, Picture, Poster, PosterApproved, PosterRejected, PosterSubmitted, Size } from "../domain/poster.ts"
import { fits, pass, publish, refuse } from "../domain/posterDecisions.ts"
import { makeThumbnail, measure } from "./pictures.ts"

// Not in the API, so no client can send them.
const PassPoster = Command.make("PassPoster", { payload: { showId: Schema.String, picture: Picture } })
const PublishPoster = Command.make("PublishPoster", { payload: { showId: Schema.String, picture: Picture } })
const RefusePoster = Command.make("RefusePoster", {
  payload: { showId: Schema.String, posterId: Schema.String, fault: Fault }
})

const Review = Flow.make("poster-review", {
  start: PosterSubmitted,
  events: [PosterApproved, PosterRejected],
  commands: [PassPoster, RefusePoster, PublishPoster],
  // A key has one run, ever. So it is the file's id and not the show's, or a poster could never be replaced.
  key: (event) => (event.type === "PosterSubmitted" ? event.data.poster.id : event.data.posterId),
  run: Effect.fn(function* ({ poster: { id: posterId } }, flow) {
    const showId = StreamName.id(flow.event.stream)
    const remove = (...ids: ReadonlyArray<string | null>) =>
      flow.step(
        "remove files",
        Effect.forEach(
          ids.filter((id) => id !== null),
          Attachments.remove
        )
      )

    const [size, thumbnailId] = yield* Effect.all(
      [
        flow.step("inspect", measure(posterId), { result: Schema.NullOr(Size) }),
        flow.step("thumbnail", makeThumbnail(posterId), { result: Schema.NullOr(Schema.String) })
      ],
      { concurrency: 2 }
    )
    if (size === null || !fits(size) || thumbnailId === null) {
      const fault = size === null || fits(size) ? "unreadable" : "dimensions"
      yield* flow.send("refuse", RefusePoster, { showId, posterId, fault })
      return yield* remove(posterId, thumbnailId)
    }

    const picture = { posterId, thumbnailId, ...size }
    yield* flow.send("pass", PassPoster, { showId, picture })
    const verdict = yield* flow.waitFor("verdict", [PosterApproved, PosterRejected])
    if (verdict.type === "PosterRejected") return yield* remove(posterId, thumbnailId)

    const published = Effect.map(Poster.load(showId), ({ state }) => state.published)
    const former = yield* flow.step("find former", published, { result: Schema.NullOr(Picture) })
    yield* flow.send("publish", PublishPoster, { showId, picture })
    if (former !== null) yield* remove(former.posterId, former.thumbnailId)
  })
})

export const layer: Layer.Layer<never, Failure, EventStore | FlowStorage.FlowStorage | Attachments.Attachments> =
  Review.layer({
    PassPoster: ({ showId, picture }) => Poster.transact(showId, (state) => pass(state, picture)),
    RefusePoster: ({ showId, posterId, fault }) => Poster.transact(showId, (state) => refuse(state, posterId, fault)),
    PublishPoster: ({ showId, picture }) => Poster.transact(showId, (state) => publish(state, picture))
  })
