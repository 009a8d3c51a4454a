/** The seats as buttons: one tab stop, with the arrow keys inside it. */
import type { ShowState } from "../domain/show.ts"
import { byId, element } from "./dom.ts"

const labels = { free: "free", holding: "your hold", bought: "yours", held: "held", sold: "sold" }

const statusOf = (show: ShowState, seat: string, me: string): keyof typeof labels => {
  const taken = show.taken.get(seat)
  if (taken === undefined) return "free"
  if (taken.customer !== me) return taken.status
  return taken.status === "held" ? "holding" : "bought"
}

/** Seats named like A1 and A2 share a row. */
const rowOf = (seat: string): string => seat.replace(/\d+$/, "")

const map = byId("seats")
const buttons = (): Array<HTMLButtonElement> => Array.from(map.querySelectorAll("button"))

/** Makes the buttons once and then only updates them, so that the focus stays where it is. */
export const drawSeats = (show: ShowState, me: string): void => {
  if (map.childElementCount === 0) {
    const button = (seat: string) =>
      element("button", { value: seat, tabindex: seat === show.seats[0] ? "0" : "-1" }, seat)
    const rows = Array.from(Map.groupBy(show.seats, rowOf).values())
    map.append(...rows.map((row) => element("div", { class: "row" }, ...row.map(button))))
  }
  for (const button of buttons()) {
    const status = statusOf(show, button.value, me)
    button.className = `seat ${status}`
    button.ariaLabel = `${button.value}, ${labels[status]}`
  }
}

/** By what is on the screen, as a long row wraps on a narrow one. */
const nearest = (from: Element, direction: 1 | -1): HTMLButtonElement | undefined => {
  const origin = from.getBoundingClientRect()
  return buttons()
    .map((button) => {
      const { x, y } = button.getBoundingClientRect()
      return { button, down: Math.round(y - origin.y) * direction, across: Math.abs(x - origin.x) }
    })
    .filter(({ down }) => down > origin.height / 2)
    .sort((a, b) => a.down - b.down || a.across - b.across)[0]?.button
}

map.addEventListener("keydown", (event) => {
  const { target } = event
  if (!(target instanceof HTMLButtonElement) || event.altKey || event.metaKey) return
  const all = buttons()
  const move = {
    ArrowLeft: () => all[all.indexOf(target) - 1],
    ArrowRight: () => all[all.indexOf(target) + 1],
    ArrowUp: () => nearest(target, -1),
    ArrowDown: () => nearest(target, 1),
    Home: () => all.at(0),
    End: () => all.at(-1)
  }[event.key]
  if (move === undefined) return
  event.preventDefault()
  move()?.focus()
})

map.addEventListener("focusin", ({ target }) => {
  for (const button of buttons()) button.tabIndex = button === target ? 0 : -1
})
