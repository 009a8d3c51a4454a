/** The checks and the wiring that all broadcasters share. */
import { type Broadcaster, LimitExceeded, type StoreError } from "#core"
import { Effect } from "effect"
import type { Gossip } from "./gossip.ts"
import type { Hub } from "./hub.ts"
import type { Roster } from "./roster.ts"
import { checkName, checkText, type Settings } from "./settings.ts"

export const make = (
  settings: Settings,
  { subscribe }: Hub,
  { add, remove, ...queries }: Roster,
  send: (channel: string, payload: string) => Effect.Effect<void, StoreError>,
  record?: Gossip["record"]
): Broadcaster["Service"] => {
  let lastKey = 0
  let joins = 0

  const enter = (member: Broadcaster.Member) => {
    const refusal =
      checkName(member.channel, "channel", settings) ??
      checkName(member.id, "member.id", settings) ??
      checkText(member.data, "member.data", settings, "memberBytes")
    if (refusal) return Effect.fail(refusal)
    if (joins >= settings.joins) {
      return Effect.fail(new LimitExceeded({ field: "This node's presence", limit: "joins", max: settings.joins }))
    }
    const key = ++lastKey
    joins++
    add(member, true)
    record?.(key, member)
    return Effect.succeed(() => {
      joins--
      remove(member, true)
      record?.(key, null)
    })
  }

  return {
    subscribe,
    publish: (channel, payload) =>
      Effect.suspend((): ReturnType<Broadcaster["Service"]["publish"]> => {
        const refusal =
          checkName(channel, "channel", settings) ?? checkText(payload, "The message", settings, "messageBytes")
        return refusal ? Effect.fail(refusal) : send(channel, payload)
      }),
    presence: {
      ...queries,
      join: (channel, { id, data = "" }) =>
        Effect.asVoid(
          Effect.acquireRelease(
            Effect.suspend(() => enter({ channel, id, data })),
            (leave) => Effect.sync(leave)
          )
        )
    }
  }
}
