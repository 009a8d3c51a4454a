/** Reads a store through the public API, and changes nothing. Later releases may add to the result. */
import { Effect, Stream } from "effect"
import { DeadLetters, EventStore, Personal, Processors } from "foldstream"
import { Admin, Verify } from "foldstream/admin"
import { FlowRun } from "foldstream/flows"
import { MemoryStore } from "foldstream/memory"
import { Webhooks } from "foldstream/webhooks"
import { Account, Balances, plain, work } from "../bank.ts"
import { importText } from "../support.ts"
import { Ledger, Referrals } from "./application.ts"

export const awkward = 'NUL \0, lone \ud800 and \udc00, a pair 🎭, "quotes", \\ and\na second line'
export const long = "long ".repeat(300)

/** Data and metadata are text, so that the order of their keys counts and nothing can be added. */
export const readEvents = Effect.gen(function* () {
  const events = yield* Stream.runCollect((yield* EventStore).read())
  return yield* Effect.forEach(events, (event) =>
    Effect.map(Personal.reveal(event.data), (data) => ({
      ...event,
      data: JSON.stringify(data),
      metadata: JSON.stringify(event.metadata),
      recordedAt: event.recordedAt.toISOString()
    }))
  )
})

const positions = (filter: Admin.Filter) => Stream.runCollect(Stream.map(Admin.log(filter), ({ position }) => position))

const listed = (where: NonNullable<Parameters<typeof Balances.list>[0]>["where"]) =>
  Effect.map(Balances.list({ where }), ({ items }) => items.map(({ key }) => key))

const account = Effect.fnUntraced(function* (id: string) {
  work.length = 0
  const { state, ...loaded } = yield* Account.load(id)
  const view = yield* Balances.get(id)
  return { ...loaded, state: plain(state), foldedAfterSnapshot: [...work], view: { ...view, state: plain(view.state) } }
})

/** Without what depends on the time: owners, and the number of timers that are due. */
const processors = Effect.map(Processors.list, (all) =>
  all.map(({ state, partitions, ...status }) => ({
    ...status,
    lag: status.kind === "timers" ? undefined : status.lag,
    paused: state === "paused",
    partitions: partitions.map(({ owner: _, ...partition }) => partition)
  }))
)

export const readWhole = Effect.all({
  events: readEvents,
  streams: Admin.streams(),
  byTag: positions({ tag: "size:large" }),
  byType: positions({ type: "Withdrawn" }),
  byCategory: positions({ category: "odd" }),
  byCorrelation: positions({ correlationId: "opening" }),
  accounts: Effect.all({ ada: account("ada"), bob: account("bob"), eve: account("eve") }),
  indexes: Effect.all({
    all: listed(undefined),
    boolean: listed({ rich: true }),
    number: listed({ balance: 5 }),
    awkward: listed({ note: awkward }),
    long: listed({ note: long })
  }),
  ledger: Ledger.progress(),
  processors,
  deadLetters: Effect.all({ mailer: DeadLetters.list("mailer"), loans: DeadLetters.list("loans") }),
  timers: Admin.timers(),
  referrals: Referrals.get("ada"),
  runs: Effect.forEach(["waiting", "failed"], (key) => FlowRun.aggregate.load(FlowRun.id("loans", key))),
  webhooks: Webhooks.list,
  deliveries: Webhooks.deliveries("partner"),
  verified: Verify.run()
})

/** The ids that lines without one get, from the file's contents and from a named source. */
export const derivedIds = (lines: string) =>
  Effect.forEach([undefined, "seed"], (source) =>
    importText(lines, { source }).pipe(
      Effect.andThen(readEvents),
      Effect.map((events) => events.map(({ id }) => id)),
      Effect.provide(MemoryStore.layer(), { local: true })
    )
  )

/** What a user holds outside the store, and brings back to it. */
export interface Kept {
  readonly cursor: string
  readonly afterCursor: ReadonlyArray<number>
  readonly accepted: { readonly position: number }
  readonly unchanged: { readonly position: number }
  readonly appended: { readonly position: number; readonly version: number }
  readonly webhook: { readonly url: string; readonly secret: string }
  readonly files: { readonly complete: string; readonly forgotten: string; readonly unfinished: string }
}
