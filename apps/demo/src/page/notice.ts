/** The line that tells the user how their last action went. */
import { Effect, Option, Schema } from "effect"
import type { Command } from "foldstream"
import type { ApiError } from "foldstream/client"
import type { BoxOfficeCommand } from "../domain/api.ts"
import { byId } from "./dom.ts"

export class UploadFailed extends Schema.TaggedError<UploadFailed>()("UploadFailed", { message: Schema.String }) {}

type Refusal = Command.Error<BoxOfficeCommand> | ApiError | UploadFailed

const Problem = Schema.Struct({ detail: Schema.String, field: Schema.optional(Schema.String) })
const parseProblem = Schema.decodeUnknownOption(Schema.fromJsonString(Problem))

/** What the body of an HTTP error says. */
export const problemIn = (body: string | undefined): typeof Problem.Type =>
  Option.getOrElse(parseProblem(body), () => ({ detail: "The server cannot be reached." }))

let timer: ReturnType<typeof setTimeout> | undefined

export const notify = (text: string): Effect.Effect<void> =>
  Effect.sync(() => {
    const notice = byId("notice")
    notice.textContent = text
    clearTimeout(timer)
    timer = setTimeout(() => notice.replaceChildren(), 8000)
  })

// An error that is added to a command and not handled here is a compile error.
export const explain = (error: Refusal): string => {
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
    case "AlreadySubmitted":
      return "This file has been submitted before. Upload it again."
    case "ReviewUnderWay":
      return "Another poster is under review. Approve or reject it first."
    case "NotAwaitingVerdict":
      return "This poster is not waiting for a verdict."
    case "UploadFailed":
    case "ApiError":
      return error.message
  }
}

export const report = (command: Effect.Effect<unknown, Refusal>, success: string): Effect.Effect<void> =>
  Effect.flatMap(Effect.match(command, { onFailure: explain, onSuccess: () => success }), notify)
