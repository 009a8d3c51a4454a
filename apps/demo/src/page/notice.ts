/** The line that tells the user how their last action went. */
import { Effect } from "effect"
import type { Command } from "foldstream"
import type { ApiError } from "foldstream/client"
import type { BoxOfficeCommand } from "../domain/api.ts"
import { byId } from "./dom.ts"

type Refusal = Command.Error<BoxOfficeCommand> | ApiError

let timer: ReturnType<typeof setTimeout> | undefined

export const notify = (text: string): Effect.Effect<void> =>
  Effect.sync(() => {
    const notice = byId("notice")
    notice.textContent = text
    clearTimeout(timer)
    timer = setTimeout(() => notice.replaceChildren(), 8000)
  })

// An error that is added to a command and not handled here is a compile error.
const explain = (error: Refusal): string => {
  switch (error._tag) {
    case "SeatTaken":
      return `Seat ${error.seat} is taken.`
    case "TooManyHolds":
      return `You can hold ${error.max} seats at most, across all shows. Buy or release one first.`
    case "NotYourHold":
      return `You are not holding seat ${error.seat}.`
    case "NoSuchSeat":
      return `This show has no seat ${error.seat}.`
    case "NoSuchShow":
      return "This show is not on sale."
    case "ShowExists":
      return "This show is on sale already."
    case "ApiError":
      return error.message
  }
}

export const report = (command: Effect.Effect<unknown, Refusal>, success: string): Effect.Effect<void> =>
  Effect.flatMap(Effect.match(command, { onFailure: explain, onSuccess: () => success }), notify)
