/** One node's copy of who is in which channel, and those who watch it. */
import type { Broadcaster } from "#core"
import { Effect } from "effect"
import * as Audience from "./audience.ts"
import * as Reader from "./reader.ts"
import { checkSelector, type Settings } from "./settings.ts"

type Member = Broadcaster.Member
type Change = Broadcaster.Change

export interface Roster extends Omit<Broadcaster.Presence, "join"> {
  /** One connection more, or less. */
  readonly add: (member: Member, local: boolean) => void
  readonly remove: (member: Member, local: boolean) => void
}

interface Room {
  readonly members: Map<string, { readonly member: Member; connections: number }>
  connections: number
}

/** Drops each arrival that is followed by its departure, which leaves two changes at most for a member or a channel. */
const compact = (changes: ReadonlyArray<Change>): Array<Change> => {
  const kept = new Set(changes)
  const arrivals = new Map<string, Change>()
  for (const change of changes) {
    const key = "id" in change ? `${change.channel}\0${change.id}` : change.channel
    const arrival = arrivals.get(key)
    if (change._tag === "Joined" || change._tag === "Occupied") arrivals.set(key, change)
    else if (arrival && kept.delete(arrival)) kept.delete(change)
  }
  return [...kept]
}

export const make = (settings: Settings): Roster => {
  const rooms = new Map<string, Room>()
  const watchers = Audience.make<Change>()
  const tell = (change: Change): void => watchers.tell(change.channel, change)

  const named = (prefix: string): Array<string> => [...rooms.keys()].filter((channel) => channel.startsWith(prefix))
  const members = (channel: string): Array<Member> =>
    Array.from(rooms.get(channel)?.members.values() ?? [], ({ member }) => member)
  const count = (channel: string): Broadcaster.Occupancy => {
    const room = rooms.get(channel)
    return { channel, members: room?.members.size ?? 0, connections: room?.connections ?? 0 }
  }

  const watch: Roster["watch"] = Effect.fnUntraced(function* (selector) {
    const refusal = checkSelector(selector, settings)
    if (refusal) return yield* refusal
    let unread: Array<Change> = []
    let compactAt = settings.bufferMessages
    const { wake, stream } = yield* Reader.make(() => unread.splice(0))
    yield* watchers.add(selector, (change) => {
      if (unread.push(change) > compactAt) {
        unread = compact(unread)
        compactAt = Math.max(settings.bufferMessages, 2 * unread.length)
      }
      wake()
    })
    // In one step, so that the changes start exactly where the members leave off.
    unread = []
    const present = typeof selector === "string" ? members(selector) : named(selector.prefix).flatMap(members)
    return { members: present, changes: stream }
  })

  return {
    watch,
    members: (channel) => Effect.sync(() => members(channel)),
    count: (channel) => Effect.sync(() => count(channel)),
    channels: (prefix) => Effect.sync(() => named(prefix).map(count)),
    add: (member, local) => {
      const { channel, id } = member
      const room: Room = rooms.get(channel) ?? { members: new Map(), connections: 0 }
      const seat = room.members.get(id) ?? { member, connections: 0 }
      rooms.set(channel, room)
      room.members.set(id, seat)
      if (room.connections++ === 0) tell({ _tag: "Occupied", channel, local })
      if (seat.connections++ === 0) tell({ _tag: "Joined", ...member, local })
    },
    remove: ({ channel, id }, local) => {
      const room = rooms.get(channel)!
      const seat = room.members.get(id)!
      if (--seat.connections === 0) {
        room.members.delete(id)
        tell({ _tag: "Left", ...seat.member, local })
      }
      if (--room.connections === 0) {
        rooms.delete(channel)
        tell({ _tag: "Vacated", channel, local })
      }
    }
  }
}
