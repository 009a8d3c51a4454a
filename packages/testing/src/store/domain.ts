/** The small domain that the store's cases share. */
import { Aggregate, type AppendError, Decision, Event, type EventStore, type LoadError, Projection } from "#core"
import { Effect, Layer, Schema, type Scope } from "effect"
import { type Instance, on } from "./context.ts"

export const Deposited = Event.make("Deposited", { amount: Schema.Int })
export const Withdrawn = Event.make("Withdrawn", { amount: Schema.Int })

export class Overdrawn extends Schema.TaggedError<Overdrawn>()("Overdrawn", { balance: Schema.Int }) {}

const ledger = {
  events: [Deposited, Withdrawn],
  state: Schema.Int,
  initial: 0,
  evolve: {
    Deposited: (balance: number, { amount }: { amount: number }) => balance + amount,
    Withdrawn: (balance: number, { amount }: { amount: number }) => balance - amount
  }
}

export const Account = Aggregate.make("account", ledger)
export const Balances = Projection.make("balances", ledger)

type Transacted<E = never> = Effect.Effect<Aggregate.Loaded<number>, E | AppendError | LoadError, EventStore>

export const deposit = (id: string, amount: number): Transacted =>
  Account.transact(id, () => Effect.succeed([Deposited.make({ amount })]))

export const withdraw = (id: string, amount: number): Transacted<Overdrawn> =>
  Account.transact(id, (balance) =>
    balance < amount ? Effect.fail(new Overdrawn({ balance })) : Effect.succeed([Withdrawn.make({ amount })])
  )

export const SeatHeld = Event.make(
  "SeatHeld",
  { seat: Schema.String, customer: Schema.String },
  { tags: { customer: ({ customer }) => customer } }
)

export class Refused extends Schema.TaggedError<Refused>()("Refused", {}) {}

export const Show = Aggregate.make("show", {
  events: [SeatHeld],
  state: Schema.Array(Schema.String),
  initial: [],
  evolve: { SeatHeld: (held, { seat }) => [...held, seat] }
})

export const holdsOf = (customer: string): Decision.Fold<number> =>
  Decision.fold({ events: [SeatHeld], tags: { customer }, initial: 0, evolve: { SeatHeld: (count) => count + 1 } })

/** Runs the projection on this instance until the scope closes. */
export const project = (store: Instance, projection: Projection.Any): Effect.Effect<unknown, unknown, Scope.Scope> =>
  on(store, Layer.build(projection.layer))

/** The state once the projection has reached the present head. */
export const caughtUp = <State, E extends Event.Any>(
  store: Instance,
  projection: Pick<Projection.Projection<State, E>, "get">,
  key: string
): Effect.Effect<State, unknown> =>
  Effect.flatMap(store.head, (atLeast) => on(store, projection.get(key, { atLeast, timeout: "20 seconds" }))).pipe(
    Effect.map(({ state }) => state)
  )
