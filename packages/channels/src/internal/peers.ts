/**
 * What the other nodes have said of their connections. Each numbers its notes, so a lost one shows as a gap, at the
 * latest with the next heartbeat. A node with a gap is asked for all that it has.
 */
import type { Broadcaster } from "#core"
import { Schema } from "effect"
import type { Roster } from "./roster.ts"

const Member = Schema.Struct({ channel: Schema.String, id: Schema.String, data: Schema.String })

export const Note = Schema.Struct({
  node: Schema.String,
  number: Schema.Int,
  /** Connections by their keys. `null` is one that has gone. */
  changes: Schema.Array(Schema.Tuple([Schema.Int, Schema.NullOr(Member)])),
  /** The notes from a `first` to a `last` list every connection of the node. */
  first: Schema.optional(Schema.Boolean),
  last: Schema.optional(Schema.Boolean),
  /** The nodes that should send such a list, or `*` for all. */
  ask: Schema.optional(Schema.Array(Schema.String))
})
export type Note = typeof Note.Type

interface Peer {
  readonly connections: Map<number, Broadcaster.Member>
  number: number
  silences: number
  /** Whether no note has been lost since its first, or since its latest list. */
  whole: boolean
  /** The keys so far of a list that is coming in. */
  listed: Set<number> | undefined
}

export interface Peers {
  /** Gives whether its node must be asked for a list. */
  readonly hear: (note: Note) => boolean
  /** Called at each heartbeat. It counts those and not time, so a node that was itself paused clears nobody. */
  readonly age: () => void
}

const maxSilences = 4

export const make = (roster: Roster): Peers => {
  const peers = new Map<string, Peer>()

  const drop = ({ connections }: Peer, key: number): void => {
    const member = connections.get(key)
    if (member && connections.delete(key)) roster.remove(member, false)
  }

  return {
    hear: ({ node, number, changes, first, last }) => {
      const peer: Peer = peers.get(node) ?? {
        connections: new Map(),
        number: 0,
        silences: 0,
        whole: true,
        listed: undefined
      }
      peers.set(node, peer)
      // A send that was given up can still land, after its successors.
      if (number <= peer.number) return false
      if (number !== peer.number + 1) [peer.whole, peer.listed] = [false, undefined]
      if (first) peer.listed = new Set()
      peer.number = number
      peer.silences = 0
      for (const [key, member] of changes) {
        peer.listed?.add(key)
        if (member === null) drop(peer, key)
        else if (!peer.connections.has(key)) {
          peer.connections.set(key, member)
          roster.add(member, false)
        }
      }
      if (last && peer.listed) {
        for (const key of peer.connections.keys()) if (!peer.listed.has(key)) drop(peer, key)
        ;[peer.whole, peer.listed] = [true, undefined]
      }
      return !peer.whole && !peer.listed
    },
    age: () => {
      for (const [node, peer] of peers) {
        if (++peer.silences <= maxSilences) continue
        for (const key of peer.connections.keys()) drop(peer, key)
        peers.delete(node)
      }
    }
  }
}
