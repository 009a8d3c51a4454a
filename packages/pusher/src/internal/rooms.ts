/** The subscribers of one node, by channel. Each frame is made once, and all of them are given the same one. */
import type { TextSocket } from "#websocket/internal"
import * as Frames from "./frames.ts"
import type { Member } from "./messages.ts"
import { kindOf } from "./names.ts"
import type { Trigger } from "./triggers.ts"

export interface Subscriber {
  readonly id: string
  readonly send: TextSocket.TextSocket["send"]
}

interface Room {
  readonly subscribers: Set<Subscriber>
  /** Each user's `user_info`, as the subscribers have been told it. */
  readonly users: Map<string, unknown>
}

export interface Rooms {
  readonly has: (channel: string) => boolean
  /** Adds the subscriber, and confirms it. */
  readonly enter: (channel: string, subscriber: Subscriber, members: ReadonlyArray<Member>) => void
  readonly confirm: (channel: string, subscriber: Subscriber) => void
  readonly leave: (channel: string, subscriber: Subscriber) => void
  /** Tells a presence channel's subscribers how these members differ from those that they know. */
  readonly update: (channel: string, members: ReadonlyArray<Member>) => void
  readonly deliver: (triggers: ReadonlyArray<Trigger>) => void
}

export const make = (): Rooms => {
  const rooms = new Map<string, Room>()

  const tell = (channel: string, frames: ReadonlyArray<string>, except?: string): void => {
    if (frames.length === 0) return
    for (const { id, send } of rooms.get(channel)?.subscribers ?? []) if (id !== except) send(frames)
  }

  const confirm: Rooms["confirm"] = (channel, { send }) =>
    void send(Frames.subscribed(channel, kindOf(channel) === "presence" ? rooms.get(channel)?.users : undefined))

  const update: Rooms["update"] = (channel, members) => {
    const users = rooms.get(channel)?.users
    if (users === undefined) return
    const present = new Set(members.map(({ id }) => id))
    const frames: Array<string> = []
    for (const id of users.keys())
      if (!present.has(id) && users.delete(id)) frames.push(Frames.memberRemoved(channel, id))
    for (const { id, data } of members) {
      if (users.has(id)) continue
      users.set(id, JSON.parse(data))
      frames.push(Frames.memberAdded(channel, id, users.get(id)))
    }
    tell(channel, frames)
  }

  return {
    has: (channel) => rooms.has(channel),
    confirm,
    update,
    enter: (channel, subscriber, members) => {
      const room: Room = rooms.get(channel) ?? { subscribers: new Set(), users: new Map() }
      rooms.set(channel, room)
      // First, as a newcomer is told of itself in the confirmation and not as an added member.
      update(channel, members)
      room.subscribers.add(subscriber)
      confirm(channel, subscriber)
    },
    leave: (channel, subscriber) => {
      const subscribers = rooms.get(channel)?.subscribers
      if (subscribers?.delete(subscriber) && subscribers.size === 0) rooms.delete(channel)
    },
    // A run of events for the same audience is one write to each socket.
    deliver: (triggers) => {
      let run: { channel: string; except?: string | undefined; frames: Array<string> } = { channel: "", frames: [] }
      for (const { channels, name, data, except, userId } of triggers) {
        for (const channel of new Set(channels)) {
          if (!rooms.has(channel)) continue
          if (channel !== run.channel || except !== run.except) {
            tell(run.channel, run.frames, run.except)
            run = { channel, except, frames: [] }
          }
          run.frames.push(Frames.event(name, channel, data, userId))
        }
      }
      tell(run.channel, run.frames, run.except)
    }
  }
}
