/**
 * Turns changes of presence into webhooks, on the oldest node alone. Leaving each to the node that caused it would lose
 * some: no node causes a dead one's departures, and of two that empty a channel together neither sees itself as last.
 */
import { Broadcaster, type InvalidInput, type LimitExceeded } from "#core"
import { Clock, Effect, type Scope, Stream } from "effect"
import { randomUUID } from "node:crypto"
import { isChannel, kindOf, prefixOf } from "./names.ts"
import type { App } from "./signatures.ts"
import * as Webhooks from "./webhooks.ts"

const toEvents = (change: Broadcaster.Change, channel: string): ReadonlyArray<Webhooks.WebhookEvent> => {
  if (!isChannel(channel)) return []
  if (!("id" in change)) return [{ name: change._tag === "Occupied" ? "channel_occupied" : "channel_vacated", channel }]
  if (kindOf(channel) !== "presence") return []
  return [{ name: change._tag === "Joined" ? "member_added" : "member_removed", channel, user_id: change.id }]
}

/** Gives the node's own way to send a webhook, for client events. */
export const make = Effect.fnUntraced(function* (
  app: App,
  options: Webhooks.WebhookOptions
): Effect.fn.Return<Webhooks.Notify, InvalidInput | LimitExceeded, Broadcaster | Scope.Scope> {
  const { presence, publish, subscribe } = yield* Broadcaster
  const prefix = prefixOf(app.id)
  const reporters = `${prefix}#reporters`
  const self = `${String(yield* Clock.currentTimeMillis).padStart(16, "0")} ${randomUUID()}`
  const isOldest = Effect.map(presence.members(reporters), (nodes) => nodes.every(({ id }) => id >= self))
  // A tick says that the oldest node is still reporting. If it dies, its successor sends what came after the last one.
  const tick = Effect.when(Effect.ignore(publish(reporters, "")), isOldest)
  let sinceTick: Array<Webhooks.WebhookEvent> = []

  yield* presence.join(reporters, { id: self })
  yield* Effect.addFinalizer(() => Effect.timeoutOption(Effect.interruptible(tick), "1 second"))
  const notify = yield* Webhooks.make(app, options)
  const ticks = yield* subscribe(reporters)
  const { changes } = yield* presence.watch({ prefix })

  const report = (batch: ReadonlyArray<Broadcaster.Change>) =>
    Effect.map(isOldest, (oldest) => {
      const events = sinceTick.concat(batch.flatMap((change) => toEvents(change, change.channel.slice(prefix.length))))
      // A successor could not queue any more than this.
      sinceTick = oldest ? [] : events.slice(-Webhooks.capacity)
      if (oldest) events.forEach(notify)
    })

  yield* Effect.forkScoped(Stream.runForEachArray(changes, report))
  yield* Effect.forkScoped(Stream.runForEach(ticks, () => Effect.sync(() => (sinceTick = []))))
  yield* Effect.forkScoped(Effect.forever(Effect.delay(tick, "1 second")))
  // So that the departures of this node's own clients are seen before it stops watching.
  yield* Effect.addFinalizer(() => Effect.yieldNow)
  return notify
})
