import { Effect, Layer, Schema } from "effect"
import { Aggregate, Api, Command, Event, Projection } from "foldstream"
import { ApiClient } from "foldstream/client"
import { MemoryStore } from "foldstream/memory"
import { Access, ApiServer } from "foldstream/server"
import { InMemoryAcceptor } from "foldstream/transport"

// The domain: pure, and shared with the browser.
const SeatHeld = Event.make("SeatHeld", { seat: Schema.String })
class SeatTaken extends Schema.TaggedError<SeatTaken>()("SeatTaken", { seat: Schema.String }) {}

const Show = Aggregate.make("show", {
  events: [SeatHeld],
  state: Schema.Array(Schema.String),
  initial: [],
  evolve: { SeatHeld: (held, { seat }) => [...held, seat] }
})
const Holds = Projection.make("holds", {
  events: [SeatHeld],
  state: Schema.Int,
  initial: 0,
  evolve: { SeatHeld: (count) => count + 1 }
})
const HoldSeat = Command.make("HoldSeat", { payload: { showId: Schema.String, seat: Schema.String }, error: SeatTaken })
const BoxOffice = Api.make({ commands: [HoldSeat], streams: [Show], projections: [Holds] })

// The server: swap these two layers for WebSocket and Postgres.
const Server = ApiServer.layer(BoxOffice, {
  authenticate: Access.anonymous,
  authorize: Access.allowAll,
  handlers: {
    HoldSeat: ({ showId, seat }) =>
      Show.transact(showId, (held) =>
        held.includes(seat) ? Effect.fail(new SeatTaken({ seat })) : Effect.succeed([SeatHeld.make({ seat })])
      )
  }
}).pipe(Layer.provideMerge(InMemoryAcceptor.layer()), Layer.provide(MemoryStore.layer()))

// The client: it reads its own write, and gets a rejection as a typed error.
const program = Effect.gen(function* () {
  const client = yield* ApiClient.make(BoxOffice, "memory")
  const hold = client.send(HoldSeat, { showId: "tempest", seat: "A1" })

  const { position } = yield* hold
  const { state } = yield* client.get(Holds, "tempest", { atLeast: position })
  console.log(`${state} seat held`)

  yield* Effect.catchTag(hold, "SeatTaken", ({ seat }) => Effect.sync(() => console.log(`${seat} is taken`)))
})

await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(Server)))
