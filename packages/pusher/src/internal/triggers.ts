/** An event on its way to channels: what is checked of it, and how it crosses to the other nodes. */
import { type Broadcaster, InvalidInput, LimitExceeded, type StoreError } from "#core"
import { type Effect, Option, Schema } from "effect"
import type { PusherLimits } from "../PusherLimits.ts"
import * as Names from "./names.ts"

export interface Trigger {
  readonly channels: ReadonlyArray<string>
  readonly name: string
  readonly data: string
  /** The socket that is not to get it. */
  readonly except?: string | undefined
  /** Who sent a client event on a presence channel. */
  readonly userId?: string | undefined
}

const decodeSealed = Schema.decodeUnknownOption(
  Schema.fromJsonString(Schema.Struct({ nonce: Schema.String, ciphertext: Schema.String }))
)

const Wire = Schema.Struct({
  channels: Schema.Array(Schema.String),
  name: Schema.String,
  data: Schema.String,
  except: Schema.optional(Schema.String),
  userId: Schema.optional(Schema.String)
})

/** All of an application's events share one channel of the broadcaster, which keeps them in order. */
export const busOf = (appId: string): string => `${Names.prefixOf(appId)}#events`

export const publish = (
  broadcaster: Broadcaster["Service"],
  appId: string,
  trigger: Trigger
): Effect.Effect<void, InvalidInput | LimitExceeded | StoreError> =>
  broadcaster.publish(busOf(appId), JSON.stringify(trigger))

export const decode: (payload: string) => Option.Option<Trigger> = Schema.decodeUnknownOption(
  Schema.fromJsonString(Wire)
)

/** An event's data as the protocol carries it, if it can be written as JSON. */
export const toText = (data: unknown): string | undefined => {
  try {
    return typeof data === "string" ? data : JSON.stringify(data)
  } catch {
    return undefined
  }
}

export const invalid = (field: string, problem: string): InvalidInput => new InvalidInput({ field, problem })

export const problemWith = (
  limits: PusherLimits,
  { channels, name, data, except }: Trigger
): InvalidInput | LimitExceeded | undefined => {
  if (channels.length === 0 || channels.length > limits.channelsPerEvent) {
    return invalid("channels", `expected 1 to ${limits.channelsPerEvent}, the limit channelsPerEvent`)
  }
  if (!channels.every(Names.isChannel)) return invalid("channel", Names.channelRule)
  if (!Names.isEvent(name)) return invalid("name", Names.eventRule)
  if (except !== undefined && !Names.isSocketId(except)) return invalid("socket_id", "expected one like 123.456")
  if (Buffer.byteLength(data) > limits.eventBytes) {
    return new LimitExceeded({ field: "data", limit: "eventBytes", max: limits.eventBytes })
  }
  if (!channels.some((channel) => Names.kindOf(channel) === "encrypted")) return undefined
  if (channels.length > 1)
    return invalid("channels", "an encrypted channel has its own key, so it must be the only one")
  // Or a sender without the key would put plain text on a channel that is believed to hold none.
  return Option.isNone(decodeSealed(data))
    ? invalid("data", "an encrypted channel takes only JSON with a nonce and a ciphertext")
    : undefined
}
