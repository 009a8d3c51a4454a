/** Everything that follows the log, and how to tell that it has got somewhere. */
import { Cause, Effect, type Scope, Stream } from "effect"
import { type EventStore, Processors } from "foldstream"
import { PostgresSql } from "foldstream/postgres"
import { Account, Balances } from "./domain.ts"
import type { Balance, Reader, View } from "./history.ts"
import type { Services } from "./store.ts"
import type { Client } from "./writers.ts"

export interface Follower {
  readonly name: string
  readonly hasReached: (position: number) => Effect.Effect<boolean, unknown, Services>
}

export interface Followers {
  readonly all: ReadonlyArray<Follower>
  readonly readers: ReadonlyArray<Reader>
  readonly views: ReadonlyArray<View>
}

const hotAccount = "0"
const hotStream = Account.stream(hotAccount)

const hotVersionAt = (position: number) =>
  Effect.map(
    PostgresSql.query(
      (sql) => sql<[{ version: number }]>`
        select coalesce(max(version), 0)::integer as version from foldstream.events
        where stream = ${hotStream} and position <= ${position}`
    ),
    ([{ version }]) => version
  )

const processor = (name: string, id: string): Follower => ({
  name,
  hasReached: (position) => Effect.map(Processors.status(id), (status) => status.position >= position)
})

const timers: Follower = {
  name: "the timers",
  hasReached: (position) =>
    Effect.map(
      PostgresSql.query(
        (sql) => sql`
          select data ->> 'op' from foldstream.events where type = 'ReminderSet' and position <= ${position}
          except select data ->> 'op' from foldstream.events where type = 'Rang' limit 1`
      ),
      (silent) => silent.length === 0
    )
}

export const start = Effect.fnUntraced(function* (
  clients: ReadonlyArray<Client>,
  store: EventStore["Service"],
  onSurprise: (what: string) => void
): Effect.fn.Return<Followers, never, Scope.Scope> {
  const readers: Array<Reader> = []
  const views: Array<View> = []
  const all = [
    processor("the keyed projection", "balances"),
    processor("the SQL projection", "mirror"),
    processor("the reactor", "audit"),
    timers
  ]

  const drain = <A>(name: string, source: Stream.Stream<A, unknown>, take: (item: A) => void) =>
    Stream.runForEachArray(source, (items) => Effect.sync(() => items.forEach(take))).pipe(
      Effect.matchCause({ onSuccess: () => "no error", onFailure: Cause.pretty }),
      Effect.map((why) => onSurprise(`${name} ended with ${why}`)),
      Effect.forkScoped
    )

  const read = (name: string, source: Stream.Stream<{ id: string; position: number }, unknown>, stream?: string) => {
    const ids: Array<string> = []
    let reached = 0
    readers.push({ name, stream, ids })
    all.push({
      name,
      hasReached: (position) =>
        stream
          ? Effect.map(hotVersionAt(position), (version) => ids.length >= version)
          : Effect.sync(() => reached >= position)
    })
    return drain(name, source, ({ id, position }) => void (ids.push(id), (reached = position)))
  }

  const watch = (name: string, client: Client) => {
    const states: Array<Balance> = []
    views.push({ name, stream: hotStream, states })
    all.push({
      name,
      hasReached: (position) => Effect.map(hotVersionAt(position), (version) => (states.at(-1)?.count ?? 0) >= version)
    })
    return drain(name, client.watch(Balances, hotAccount), (state) => void states.push(state))
  }

  yield* read("the subscription in process", store.subscribe())
  for (const [index, client] of clients.entries()) {
    const name = `the subscription of client ${index}`
    yield* index % 3 === 0
      ? read(name, client.subscribeAll())
      : read(name, client.subscribe(Account, hotAccount), hotStream)
    if (index % 3 === 1) yield* watch(`the watch of client ${index}`, client)
  }
  return { all, readers, views }
})
