/** A bank whose every event names the operation that wrote it, and what that operation believed when it decided. */
import { Schema } from "effect"
import { Aggregate, Api, Command, Decision, Event, Projection } from "foldstream"

const op = Schema.String

/** `after` is how many events the decision saw: in the account, or under the tag. */
export const Moved = Event.make("Moved", { op, amount: Schema.Int, after: Schema.Int })
export const Claimed = Event.make(
  "Claimed",
  { op, prize: Schema.String, after: Schema.Int },
  { tags: { prize: ({ prize }: { readonly prize: string }) => prize } }
)
export const Noted = Event.make("Noted", { op })
export const ReminderSet = Event.make("ReminderSet", { op })
export const Rang = Event.make("Rang", { op })
export const allEvents = [Moved, Claimed, Noted, ReminderSet, Rang] as const

const balance = {
  events: [Moved],
  state: Schema.Struct({ count: Schema.Int, balance: Schema.Int, last: Schema.String }),
  initial: { count: 0, balance: 0, last: "" },
  evolve: {
    Moved: (state: { readonly count: number; readonly balance: number }, moved: Event.Data<typeof Moved>) => ({
      count: state.count + 1,
      balance: state.balance + moved.amount,
      last: moved.op
    })
  }
}

export const Account = Aggregate.make("account", balance)
export const Balances = Projection.make("balances", { ...balance, partitions: 2 })

export const Journal = Aggregate.make("journal", {
  events: [Claimed, Noted, ReminderSet, Rang],
  state: Schema.Null,
  initial: null,
  evolve: { Claimed: () => null, Noted: () => null, ReminderSet: () => null, Rang: () => null }
})

export const claimsOf = (prize: string): Decision.Fold<{ count: number; last: string }> =>
  Decision.fold({
    events: [Claimed],
    tags: { prize },
    initial: { count: 0, last: "" },
    evolve: { Claimed: ({ count }, claimed) => ({ count: count + 1, last: claimed.op }) }
  })

/** `basis` is the last operation in the state that the command was refused on. */
export class Declined extends Schema.TaggedError<Declined>()("Declined", { basis: Schema.String }) {}

const id = Schema.String

export const Move = Command.make("Move", {
  payload: { op, account: id, amount: Schema.Int, receipt: Schema.Boolean },
  error: Declined
})
export const Transfer = Command.make("Transfer", { payload: { op, from: id, to: id }, error: Declined })
export const Claim = Command.make("Claim", { payload: { op, journal: id, prize: id }, error: Declined })
export const Note = Command.make("Note", { payload: { op, journals: Schema.Array(id) } })
export const Remind = Command.make("Remind", { payload: { op } })

export const Bank = Api.make({
  commands: [Move, Transfer, Claim, Note, Remind],
  streams: [Account, Journal],
  projections: [Balances]
})
export type BankCommand = (typeof Bank.commands)[number]

export const accounts: ReadonlyArray<string> = Array.from({ length: 64 }, (_, index) => `${index}`)
export const claimsPerPrize = 3
