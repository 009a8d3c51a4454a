/** The show's published poster: a thumbnail, which opens the whole picture. */
import { Effect, Stream } from "effect"
import type { ApiClient, ApiError } from "foldstream/client"
import type { BoxOffice } from "../domain/api.ts"
import { Posters } from "../domain/projections.ts"
import { byId, drawLatest } from "./dom.ts"
import { showPicture } from "./files.ts"

export const viewPoster = (
  client: ApiClient.ApiClient<typeof BoxOffice>,
  token: string,
  showId: string
): Effect.Effect<void, ApiError> => {
  const whole = byId("whole-poster")
  const opened = Stream.runHead(Stream.fromEventListener(whole, "toggle"))
  const published = client.watch(Posters, "all").pipe(
    Stream.map((posters) => posters.find((poster) => poster.showId === showId)),
    Stream.changes
  )
  return drawLatest(published, (poster) =>
    poster === undefined
      ? Effect.void
      : Effect.raceFirst(
          showPicture(byId("poster"), poster.thumbnailId, token, "Poster"),
          Effect.andThen(opened, showPicture(whole, poster.posterId, token, "Poster at full size"))
        ).pipe(Effect.ensuring(Effect.sync(() => whole.hidePopover())))
  )
}
