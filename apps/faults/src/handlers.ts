/** Each command takes another way to the log. */
import { Effect } from "effect"
import { Decision, type Dispatcher, EventStore, StoreError } from "foldstream"
import { PostgresSql } from "foldstream/postgres"
import { Account, type BankCommand, Claimed, claimsOf, claimsPerPrize, Declined } from "./domain.ts"
import { Journal, Moved, Noted, ReminderSet } from "./domain.ts"

/** The table has no key, so that a repeat shows. A statement that fails comes before the append: nothing is written. */
const writeReceipt = (op: string) =>
  Effect.mapError(
    PostgresSql.query((sql) => sql`insert into receipts values (${op})`),
    ({ message }) => new StoreError({ reason: "Unavailable", message })
  )

export const handlers = {
  Move: ({ op, account, amount, receipt }) =>
    Account.transact(
      account,
      ({ balance, count, last }) =>
        balance + amount < 0
          ? Effect.fail(new Declined({ basis: last }))
          : Effect.succeed([Moved.make({ op, amount, after: count })]),
      { alongside: receipt ? () => writeReceipt(op) : undefined }
    ),

  Transfer: Effect.fnUntraced(function* ({ op, from, to }) {
    const [source, target] = yield* Effect.all([Account.load(from), Account.load(to)], { concurrency: 2 })
    if (source.state.balance < 1) return yield* new Declined({ basis: source.state.last })
    const write = (id: string, after: number, amount: number) => ({
      stream: Account.stream(id),
      expectedVersion: after,
      events: [Moved.make({ op, amount, after })]
    })
    return yield* (yield* EventStore).appendAll([write(from, source.version, -1), write(to, target.version, 1)])
  }),

  Claim: ({ op, journal, prize }) =>
    Decision.transact({ stream: Journal.stream(journal), folds: { claims: claimsOf(prize) } }, ({ claims }) =>
      claims.count >= claimsPerPrize
        ? Effect.fail(new Declined({ basis: claims.last }))
        : Effect.succeed([Claimed.make({ op, prize, after: claims.count })])
    ),

  Note: ({ op, journals }) =>
    EventStore.use((store) =>
      store.appendAll(
        journals.map((id) => ({ stream: Journal.stream(id), expectedVersion: "any", events: [Noted.make({ op })] }))
      )
    ),

  Remind: ({ op }) =>
    EventStore.use((store) =>
      store.append({ stream: Journal.stream("reminders"), expectedVersion: "any", events: [ReminderSet.make({ op })] })
    )
} satisfies Dispatcher.Handlers<BankCommand, EventStore | PostgresSql.Pool>
