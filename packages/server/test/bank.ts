/** A small application for the server's and the client's tests. Each account is its owner's alone. */
import { Effect, Redacted, Schema } from "effect"
import {
  Aggregate,
  Api,
  Channel,
  Command,
  type Dispatcher,
  Event,
  type EventStore,
  Personal,
  Projection
} from "foldstream"
import { Access } from "foldstream/server"

export const Deposited = Event.make(
  "Deposited",
  { amount: Schema.Int, note: Schema.optional(Schema.Struct({ text: Schema.String })) },
  { tags: { size: ({ amount }) => (amount >= 100 ? "large" : undefined) } }
)
export const Taken = Event.make("Taken", { cents: Schema.Int })
export const Withdrawn = Event.make(
  "Withdrawn",
  { amount: Schema.Int },
  { from: Taken, upcast: ({ cents }) => ({ amount: cents / 100 }) }
)
export const Named = Event.make("Named", { name: Personal.schema(Schema.String) })

export class Overdrawn extends Schema.TaggedError<Overdrawn>()("Overdrawn", { balance: Schema.Int }) {}

const balance = {
  events: [Deposited, Withdrawn],
  state: Schema.Int,
  initial: 0,
  evolve: {
    Deposited: (state: number, { amount }: { amount: number }) => state + amount,
    Withdrawn: (state: number, { amount }: { amount: number }) => state - amount
  }
}
export const Account = Aggregate.make("account", balance)
export const Balances = Projection.make("balances", { ...balance, categories: ["account"] })
export const Profile = Aggregate.make("profile", {
  events: [Named],
  state: Schema.Null,
  initial: null,
  evolve: { Named: () => null }
})
/** Not in the API. */
export const Vault = Aggregate.make("vault", balance)

const payload = { account: Schema.String, amount: Schema.Int }
export const Deposit = Command.make("Deposit", { payload: { ...payload, note: Schema.optional(Schema.String) } })
export const Withdraw = Command.make("Withdraw", { payload, error: Overdrawn })
export const Crash = Command.make("Crash", { payload: { account: Schema.String } })

export const Bank = Api.make({
  commands: [Deposit, Withdraw, Crash],
  streams: [Account, Profile],
  projections: [Balances]
})
export const Chat = Channel.make("chat", { message: { text: Schema.NonEmptyString }, member: { mood: Schema.String } })
export const LiveBank = Api.make({ ...Bank, channels: [Chat] })
type BankCommand = (typeof Bank.commands)[number]

export const handlers: Dispatcher.Handlers<BankCommand, EventStore> = {
  Deposit: ({ account, amount, note }) =>
    Account.transact(account, () =>
      Effect.succeed([Deposited.make({ amount, ...(note && { note: { text: note } }) })])
    ),
  Withdraw: ({ account, amount }) =>
    Account.transact(account, (balance) =>
      balance < amount ? Effect.fail(new Overdrawn({ balance })) : Effect.succeed([Withdrawn.make({ amount })])
    ),
  Crash: () => Effect.die(new Error("internal secret"))
}

/** The token `ada-token` is ada's. */
export const authenticate: Access.Authenticate = ({ token, cookies }) => {
  const id = /^(\w+)-token$/.exec(token ? Redacted.value(token) : (cookies["session"] ?? ""))?.[1]
  const permissions = id === "admin" ? ["admin"] : []
  return id
    ? Effect.succeed({ id, permissions })
    : Effect.fail(new Access.Unauthenticated({ message: "Sign in first" }))
}

export const authorize: Access.Authorize<typeof LiveBank> = ({ id }, request) => {
  const account =
    request._tag === "Command" ? request.payload.account : request._tag === "Projection" ? request.key : request.id
  return Effect.succeed(id === "admin" || account === id)
}

export const options = { handlers, authenticate, authorize }
