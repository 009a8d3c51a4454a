/** Tells the other nodes of this one's connections, and takes in what they tell. */
import type { Broadcaster } from "#core"
import { Effect, Latch, Result, Schema, type Scope } from "effect"
import * as Peers from "./peers.ts"
import type { Report } from "./reports.ts"
import type { Roster } from "./roster.ts"
import type { Settings } from "./settings.ts"

export interface Gossip {
  /** A connection of this node has come, or with `null` gone. */
  readonly record: (key: number, member: Broadcaster.Member | null) => void
  readonly hear: (text: string) => void
  /** Exchanges whole lists with every node, as notes may have been lost both ways. */
  readonly resync: () => void
}

type Changes = Peers.Note["changes"]

const decode = Schema.decodeUnknownResult(Schema.fromJsonString(Peers.Note))
const pageLength = 128 * 1024

/** At least one page, though it be empty. */
const paginate = (changes: Changes): Array<Changes> => {
  const pages: Array<Array<Changes[number]>> = [[]]
  let length = 0
  for (const change of changes) {
    if (length > pageLength) {
      pages.push([])
      length = 0
    }
    pages.at(-1)!.push(change)
    const [, member] = change
    length += 50 + (member ? member.channel.length + member.id.length + member.data.length : 0)
  }
  return pages
}

export const make = Effect.fnUntraced(function* (
  roster: Roster,
  send: (text: string) => Effect.Effect<void, unknown>,
  settings: Settings,
  report: Report
): Effect.fn.Return<Gossip, never, Scope.Scope> {
  const node = crypto.randomUUID()
  const peers = Peers.make(roster)
  const own = new Map<number, Broadcaster.Member>()
  const unsent = new Map<number, Broadcaster.Member | null>()
  const toAsk = new Set<string>()
  const work = Latch.makeUnsafe()
  let listWanted = false
  let number = 0

  // A note that cannot be sent leaves a gap in the numbers, which is how the others learn of it.
  const post = (note: Omit<Peers.Note, "node" | "number">) =>
    Effect.ignore(Effect.suspend(() => send(JSON.stringify({ node, number: ++number, ...note }))))

  const flush = Effect.gen(function* () {
    const [list, ask] = [listWanted, [...toAsk]]
    const pages = paginate([...(list ? own : unsent)])
    listWanted = false
    unsent.clear()
    toAsk.clear()
    work.closeUnsafe()
    for (const [at, changes] of pages.entries()) {
      yield* post({ changes, first: list && at === 0, last: list && at === pages.length - 1, ask: at === 0 ? ask : [] })
    }
  })

  const beat = Effect.sync(() => {
    peers.age()
    if (own.size > 0) work.openUnsafe()
  })

  // An empty list, so that the others need not wait for the heartbeats to stop.
  yield* Effect.addFinalizer(() => Effect.timeoutOption(post({ changes: [], first: true, last: true }), "1 second"))
  yield* Effect.forkScoped(Effect.forever(work.await.pipe(Effect.andThen(Effect.yieldNow), Effect.andThen(flush))))
  yield* Effect.forkScoped(Effect.forever(Effect.delay(beat, settings.heartbeat)))

  return {
    record: (key, member) => {
      if (member) own.set(key, member)
      else own.delete(key)
      // One that goes before it was told of is never told of, which bounds what waits during an outage.
      if (member || !unsent.delete(key)) unsent.set(key, member)
      work.openUnsafe()
    },
    hear: (text) => {
      const decoded = decode(text)
      if (Result.isFailure(decoded)) return report("unreadable", () => "A note on presence could not be read")
      const note = decoded.success
      if (note.node === node) return
      if (peers.hear(note)) toAsk.add(note.node)
      if (note.ask?.some((asked) => asked === node || asked === "*")) listWanted = true
      if (listWanted || toAsk.size > 0) work.openUnsafe()
    },
    resync: () => {
      toAsk.add("*")
      listWanted = true
      work.openUnsafe()
    }
  }
})
