/** The smaller parts of a show's view. */
import type { Projection } from "foldstream"
import type { ApiClient } from "foldstream/client"
import { isHolding } from "../domain/decisions.ts"
import type { Sales } from "../domain/projections.ts"
import type { Show, ShowState } from "../domain/show.ts"
import { byId, element } from "./dom.ts"

type ShowEvent = ApiClient.Received<(typeof Show.events)[number]>

export const drawSales = ({ seats, held, sold }: Projection.State<typeof Sales>): void => {
  byId("free").textContent = String(seats - held - sold)
  byId("held").textContent = String(held)
  byId("sold").textContent = String(sold)
}

export const drawViewers = ({ length }: ReadonlyArray<unknown>): void => {
  byId("viewers").textContent = `${length} ${length === 1 ? "person is" : "people are"} looking at this show`
}

const describe = (event: ShowEvent, me: string): string => {
  if (event.type === "ShowScheduled") return `${event.data.seats.length} seats`
  const { seat, customer } = event.data
  return `${seat} by ${customer === me ? "you" : `#${customer.slice(0, 4)}`}`
}

const maxEvents = 50

export const drawEvents = (events: ReadonlyArray<ShowEvent>, me: string): void => {
  const list = byId("events")
  for (const event of events.slice(-maxEvents)) {
    const time = event.recordedAt.toLocaleTimeString(undefined, { hourCycle: "h23" })
    list.prepend(
      element(
        "li",
        {},
        element("span", { class: "version" }, String(event.version)),
        element("code", {}, event.type),
        element("span", {}, describe(event, me)),
        element("time", {}, time)
      )
    )
  }
  while (list.childElementCount > maxEvents) list.lastElementChild?.remove()
}

/** Leaves the holds that have not changed as they are, so that other people's events do not take the focus away. */
export const drawHolds = (show: ShowState, me: string): void => {
  const list = byId("holds")
  const missing = new Set(Array.from(show.taken.keys()).filter((seat) => isHolding(show, { seat, customer: me })))
  for (const item of Array.from(list.querySelectorAll("li"))) {
    if (missing.delete(item.dataset["seat"] ?? "")) continue
    if (item.contains(document.activeElement)) byId("seats").querySelector<HTMLElement>("[tabindex='0']")?.focus()
    item.remove()
  }
  for (const seat of missing) {
    const button = (name: string, kind: string) =>
      element("button", { name, value: seat, class: kind, "aria-label": `${name} ${seat}` }, name)
    const label = element("strong", {}, seat)
    list.append(element("li", { "data-seat": seat }, label, button("Buy", "primary"), button("Release", "")))
  }
}
