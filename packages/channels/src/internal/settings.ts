/** The options with their defaults, and the checks that apply them. */
import { type Broadcaster, InvalidInput, LimitExceeded } from "#core"
import { Duration, Effect } from "effect"
import type { BroadcasterLimits, BroadcasterOptions } from "../BroadcasterOptions.ts"

export type Settings = Readonly<Record<keyof BroadcasterLimits | "heartbeat", number>>
export type Refusal = InvalidInput | LimitExceeded

export const make = ({
  limits = {},
  heartbeat = "3 seconds"
}: BroadcasterOptions): Effect.Effect<Settings, InvalidInput> => {
  const settings: Settings = {
    messageBytes: limits.messageBytes ?? 1024 * 1024,
    nameBytes: limits.nameBytes ?? 1024,
    memberBytes: limits.memberBytes ?? 16 * 1024,
    bufferMessages: limits.bufferMessages ?? 4096,
    bufferLength: limits.bufferLength ?? 8 * 1024 * 1024,
    joins: limits.joins ?? 200_000,
    heartbeat: Math.ceil(Duration.toMillis(heartbeat))
  }
  const refusal = Object.entries(settings)
    .map(([field, value]) => checkCount(value, field))
    .find(Boolean)
  return refusal ? Effect.fail(refusal) : Effect.succeed(settings)
}

export const checkCount = (value: number, field: string): InvalidInput | undefined =>
  Number.isSafeInteger(value) && value > 0
    ? undefined
    : new InvalidInput({ field, problem: "expected a whole number above zero" })

const encoder = new TextEncoder()

export const checkText = (
  text: string,
  field: string,
  settings: Settings,
  limit: keyof Settings
): Refusal | undefined => {
  if (typeof text !== "string") return new InvalidInput({ field, problem: "expected a string" })
  const max = settings[limit]
  // A UTF-16 unit takes one to three bytes.
  const fits = text.length * 3 <= max || (text.length <= max && encoder.encode(text).length <= max)
  return fits ? undefined : new LimitExceeded({ field, limit, max })
}

export const checkName = (name: string, field: string, settings: Settings): Refusal | undefined =>
  checkText(name, field, settings, "nameBytes") ??
  (name === "" || name.includes("\0") || !name.isWellFormed()
    ? new InvalidInput({ field, problem: "expected text that is not empty, with no NUL or lone surrogate" })
    : undefined)

export const checkSelector = (selector: Broadcaster.Selector, settings: Settings): Refusal | undefined => {
  if (typeof selector === "string") return checkName(selector, "channel", settings)
  return selector.prefix === "" ? undefined : checkName(selector.prefix, "prefix", settings)
}
