/** The admin's card: upload a poster, follow its inspection, and approve or reject it. */
import { Effect, Stream } from "effect"
import type { ApiClient, ApiError } from "foldstream/client"
import { ApprovePoster, type BoxOffice, RejectPoster, SubmitPoster } from "../domain/api.ts"
import { maxMebibytes, noPoster, Poster, type PosterState, posterTypes, sides } from "../domain/poster.ts"
import { byId, drawLatest, on } from "./dom.ts"
import { showPicture, upload } from "./files.ts"
import { explain, report } from "./notice.ts"

type Client = ApiClient.ApiClient<typeof BoxOffice>

const range = `${sides.minimum} to ${sides.maximum} pixels`

const describe = ({ review, fault }: PosterState): string => {
  if (review?.status === "inspecting") return "Inspecting it, and making a thumbnail…"
  if (review?.status === "waiting") return `${review.width} × ${review.height} pixels. Not public yet.`
  if (review?.status === "approved") return "Publishing…"
  if (fault === "unreadable") return "Refused: the picture is damaged, and cannot be read."
  if (fault === "dimensions") return `Refused: each side must be ${range}.`
  return `JPEG, PNG or WebP, up to ${maxMebibytes} MiB and ${range} a side.`
}

const picker = byId("poster-file", HTMLInputElement)
const bar = byId("progress", HTMLProgressElement)
picker.accept = posterTypes.join()

const say = (text: string, refused: boolean): Effect.Effect<void> =>
  Effect.sync(() => {
    byId("review-status").textContent = text
    byId("review-status").classList.toggle("refused", refused)
  })

const setUploading = (uploading: boolean): Effect.Effect<void> =>
  Effect.sync(() => {
    picker.disabled = uploading
    bar.hidden = !uploading
    bar.value = 0
    // Else choosing the same file again would be no change.
    if (!uploading) picker.value = ""
  })

const submit = Effect.fnUntraced(
  function* (client: Client, token: string, showId: string) {
    const file = picker.files?.[0]
    if (file === undefined) return
    yield* setUploading(true)
    yield* say("Uploading…", false)
    yield* client.send(SubmitPoster, { showId, poster: yield* upload(file, token, bar) })
  },
  Effect.catch((error) => say(explain(error), true)),
  Effect.ensuring(setUploading(false))
)

export const viewReview = (client: Client, token: string, showId: string): Effect.Effect<void, ApiError> => {
  // A fold says nothing until its stream exists.
  const states = Stream.prepend(
    Stream.map(client.fold(Poster, showId), ({ state }) => state),
    [noPoster]
  )
  const drawReview = Effect.fnUntraced(function* (state: PosterState) {
    const { review, fault } = state
    yield* say(describe(state), fault !== null)
    picker.hidden = review !== null
    byId("verdict").hidden = review === null || review.status === "approved"
    byId("approve").hidden = review?.status !== "waiting"
    if (review === null) return

    // The verdict names the poster, so it cannot fall on one that the admin has not seen.
    const verdict = { showId, posterId: review.posterId }
    yield* Effect.all(
      [
        on(byId("approve"), "click", () => report(client.send(ApprovePoster, verdict), "")),
        on(byId("reject"), "click", () => report(client.send(RejectPoster, verdict), "")),
        review.status === "waiting"
          ? showPicture(byId("candidate"), review.thumbnailId, token, "Poster to review")
          : Effect.void
      ],
      { concurrency: "unbounded" }
    )
  })

  return Effect.raceFirst(
    drawLatest(states, drawReview),
    on(picker, "change", () => submit(client, token, showId))
  )
}
