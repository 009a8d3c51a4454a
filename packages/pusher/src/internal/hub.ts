/** An application's channels across all nodes. Every subscription is a connection in the broadcaster's presence. */
import { Broadcaster, type InvalidInput, LimitExceeded, type StoreError } from "#core"
import { Effect, Option, type Scope, Semaphore, Stream } from "effect"
import type { PusherLimits } from "../PusherLimits.ts"
import type { Member } from "./messages.ts"
import { isChannel, prefixOf } from "./names.ts"
import * as Rooms from "./rooms.ts"
import * as Triggers from "./triggers.ts"

type Refusal = InvalidInput | LimitExceeded

export interface Hub {
  readonly publish: (trigger: Triggers.Trigger) => Effect.Effect<void, Refusal | StoreError>
  /** Subscribes for as long as the scope is open. `member` is given on a presence channel, and only there. */
  readonly join: (
    channel: string,
    subscriber: Rooms.Subscriber,
    member: Member | undefined
  ) => Effect.Effect<void, Refusal, Scope.Scope>
  readonly confirm: Rooms.Rooms["confirm"]
  readonly members: (channel: string) => Effect.Effect<ReadonlyArray<Member>>
  readonly count: (channel: string) => Effect.Effect<Broadcaster.Occupancy>
  /** The occupied ones whose names start so. */
  readonly channels: (start: string) => Effect.Effect<ReadonlyArray<string>>
}

/** Outside presence channels only connections are counted, so they are all one member. */
const anyone = { id: "anyone" }

export const make = Effect.fnUntraced(function* (
  appId: string,
  { membersPerChannel: max }: PusherLimits
): Effect.fn.Return<Hub, Refusal, Broadcaster | Scope.Scope> {
  const broadcaster = yield* Broadcaster
  const { presence } = broadcaster
  const prefix = prefixOf(appId)
  const rooms = Rooms.make()
  const members = (channel: string) => presence.members(prefix + channel)
  // From reading a list of members to telling it, or an older list could be told after a newer.
  const telling = Semaphore.makeUnsafe(1).withPermits(1)

  const events = yield* broadcaster.subscribe(Triggers.busOf(appId), { bufferMessages: 65_536 })
  yield* Stream.runForEachArray(events, (messages) =>
    Effect.suspend(() => {
      const triggers = messages.flatMap(({ payload }) => Option.toArray(Triggers.decode(payload)))
      rooms.deliver(triggers)
      return triggers.length === messages.length
        ? Effect.void
        : Effect.logWarning(`Ignored a message on ${Triggers.busOf(appId)} that is not a Pusher event`)
    })
  ).pipe(Effect.forkScoped)

  const { changes } = yield* presence.watch({ prefix: `${prefix}presence-` })
  yield* Stream.runForEachArray(changes, (batch) =>
    Effect.forEach(
      [...new Set(batch.map(({ channel }) => channel.slice(prefix.length)))].filter(rooms.has),
      (channel) => telling(Effect.map(members(channel), (present) => rooms.update(channel, present)))
    )
  ).pipe(Effect.forkScoped)

  const join: Hub["join"] = Effect.fnUntraced(function* (channel, subscriber, member) {
    const before = member ? yield* members(channel) : []
    if (before.length >= max && !before.some(({ id }) => id === member?.id)) {
      return yield* new LimitExceeded({ field: channel, limit: "membersPerChannel", max })
    }
    yield* presence.join(prefix + channel, member ?? anyone)
    yield* Effect.addFinalizer(() => Effect.sync(() => rooms.leave(channel, subscriber)))
    rooms.enter(channel, subscriber, member ? yield* members(channel) : [])
  }, telling)

  return {
    join,
    members,
    confirm: rooms.confirm,
    publish: (trigger) => Triggers.publish(broadcaster, appId, trigger),
    count: (channel) => presence.count(prefix + channel),
    channels: (start) =>
      Effect.map(presence.channels(prefix + start), (occupied) =>
        occupied.map(({ channel }) => channel.slice(prefix.length)).filter(isChannel)
      )
  }
})
