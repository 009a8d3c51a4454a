/** The chosen show, live: its stream folded by the domain's own `evolve`, and its sales from the projection. */
import { Effect, Stream } from "effect"
import type { ApiClient, ApiError } from "foldstream/client"
import { admin, type BoxOffice, BuySeat, HoldSeat, ReleaseSeat, type Session, Viewers } from "../domain/api.ts"
import { Programme, Sales } from "../domain/projections.ts"
import { Show } from "../domain/show.ts"
import { byId, draw, drawLatest, element, on } from "./dom.ts"
import { report } from "./notice.ts"
import { drawEvents, drawHolds, drawSales, drawViewers } from "./panels.ts"
import { viewPoster } from "./poster.ts"
import { viewReview } from "./review.ts"
import { drawSeats } from "./seatMap.ts"

type Client = ApiClient.ApiClient<typeof BoxOffice>

const viewShow = (client: Client, { customer: me, token }: Session, showId: string): Effect.Effect<void, ApiError> => {
  // Nothing is drawn here: the seat changes when its event arrives, in this tab as in every other.
  const click = ({ target }: Event): Effect.Effect<void> => {
    if (!(target instanceof HTMLButtonElement)) return Effect.void
    const seat = target.value
    if (target.name === "Buy") return report(client.send(BuySeat, { showId, seat }), `Seat ${seat} is yours.`)
    if (target.name === "Release" || target.classList.contains("holding")) {
      return report(client.send(ReleaseSeat, { showId, seat }), `You released seat ${seat}.`)
    }
    return report(client.send(HoldSeat, { showId, seat }), `You are holding seat ${seat}.`)
  }

  return Effect.suspend(() => {
    for (const id of ["seats", "holds", "events", "viewers"]) byId(id).replaceChildren()
    return Effect.all(
      [
        draw(client.fold(Show, showId), ({ state, events }) => {
          byId("title").textContent = state.title
          drawSeats(state, me)
          drawHolds(state, me)
          drawEvents(events, me)
        }),
        draw(client.watch(Sales, showId), drawSales),
        draw(client.join(Viewers, showId, {}), drawViewers),
        viewPoster(client, token, showId),
        me === admin ? viewReview(client, token, showId) : Effect.void,
        on(byId("seats"), "click", click),
        on(byId("holds"), "click", click)
      ],
      { concurrency: "unbounded", discard: true }
    )
  })
}

const picker = byId("shows", HTMLSelectElement)
const inAddress = (): string | null => new URLSearchParams(location.search).get("show")

picker.addEventListener("change", () =>
  history.replaceState(null, "", `?${new URLSearchParams({ show: picker.value }).toString()}`)
)

/** Keeps the list of shows current, and views the one that is picked. */
export const viewShows = (client: Client, session: Session): Effect.Effect<void, ApiError> => {
  const listed = Stream.map(client.watch(Programme, "all"), (shows) => {
    picker.replaceChildren(...shows.map(({ showId, title }) => element("option", { value: showId }, title)))
    picker.value = (shows.find(({ showId }) => showId === inAddress()) ?? shows[0])?.showId ?? ""
  })
  const picked = Stream.merge(listed, Stream.fromEventListener(picker, "change")).pipe(
    Stream.map(() => picker.value),
    Stream.filter((showId) => showId !== ""),
    Stream.changes
  )
  return drawLatest(picked, (showId) => viewShow(client, session, showId))
}
