/** The application that wrote the fixtures. It stands for a user's program, so add to it and change nothing. */
import { Effect, Redacted, Schema } from "effect"
import { Aggregate, Api, Channel, Command, Event, Personal, Projection } from "foldstream"
import { Access } from "foldstream/server"

/** What has been folded or handled, which shows whether stored work was used or was done again. */
export const work: Array<string> = []

const Name = Personal.schema(Schema.String)

export const Opened = Event.make("Opened", { owner: Name })
export const Deposited = Event.make(
  "Deposited",
  { amount: Schema.Int, note: Schema.optionalKey(Schema.String) },
  { tags: { size: ({ amount }) => (amount >= 100 ? "large" : undefined) } }
)
export const WithdrawnInCents = Event.make("Withdrawn", { cents: Schema.Int })
export const Withdrawn = Event.make(
  "Withdrawn",
  { amount: Schema.Int },
  { from: WithdrawnInCents, upcast: ({ cents }) => ({ amount: cents / 100 }) }
)

const State = Schema.Struct({ owner: Schema.NullOr(Name), balance: Schema.Int, note: Schema.String })
export type State = typeof State.Type

const model = (name: string) => {
  const noted = ({ position }: { readonly position: number }, state: State): State => {
    work.push(`${name} ${position}`)
    return state
  }
  const initial: State = { owner: null, balance: 0, note: "" }
  const evolve: Event.Evolve<State, typeof Opened | typeof Deposited | typeof Withdrawn> = {
    Opened: (state, { owner }, event) => noted(event, { ...state, owner }),
    Deposited: (state, { amount, note = state.note }, event) =>
      noted(event, { ...state, balance: state.balance + amount, note }),
    Withdrawn: (state, { amount }, event) => noted(event, { ...state, balance: state.balance - amount })
  }
  return { events: [Opened, Deposited, Withdrawn], state: State, initial, evolve }
}

export const Account = Aggregate.make("account", model("account"))
export const Balances = Projection.make("balances", {
  ...model("balances"),
  partitions: 3,
  index: { rich: ({ balance }) => balance >= 100, balance: ({ balance }) => balance, note: ({ note }) => note }
})

export class Overdrawn extends Schema.TaggedError<Overdrawn>()("Overdrawn", { balance: Schema.Int }) {}

const payload = { account: Schema.String, amount: Schema.Int }
export const Deposit = Command.make("Deposit", { payload })
export const Withdraw = Command.make("Withdraw", { payload, error: Overdrawn })
type Payload = Command.Data<typeof Deposit>

export const handlers = {
  Deposit: ({ account, amount }: Payload) =>
    Account.transact(account, () => Effect.succeed(amount === 0 ? [] : [Deposited.make({ amount })])),
  Withdraw: ({ account, amount }: Payload) =>
    Account.transact(account, ({ balance }) =>
      balance < amount ? Effect.fail(new Overdrawn({ balance })) : Effect.succeed([Withdrawn.make({ amount })])
    )
}

export const Chat = Channel.make("chat", { message: { text: Schema.String }, member: { mood: Schema.String } })
export const Bank = Api.make({ commands: [Deposit, Withdraw], streams: [Account], projections: [Balances] })

/** A token is its principal's id. */
export const authenticate: Access.Authenticate = ({ token }) =>
  token
    ? Effect.succeed({ id: Redacted.value(token) })
    : Effect.fail(new Access.Unauthenticated({ message: "Sign in first" }))

export const plain = ({ owner, ...state }: State) => ({
  ...state,
  owner: owner && Personal.getOrElse(owner, "(forgotten)")
})
