import { assert, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Aggregate, Command, Dispatcher, Event, Personal, Projection, Snapshot } from "foldstream"
import { freshSchema } from "../../../test/stores.ts"
import { column, dump, storeLayer } from "./harness.ts"

const Name = Personal.schema(Schema.String)
const Named = Event.make("Named", { name: Name })
class AlreadyNamed extends Schema.TaggedError<AlreadyNamed>()("AlreadyNamed", { name: Name }) {}
const Register = Command.make("Register", { payload: { name: Schema.String }, error: AlreadyNamed })

const naming = { events: [Named], state: Schema.NullOr(Name), initial: null }
const Customer = Aggregate.make("customer", { ...naming, evolve: { Named: (_, { name }) => name } })
const Names = Projection.make("names", { ...naming, evolve: { Named: (_, { name }) => name } })

const schema = freshSchema()
const store = storeLayer({ schema, snapshots: [Snapshot.of(Customer, { version: 1, every: 1 })] })

it.live("a dump never holds the plain text and, after an erasure, not the key either", () =>
  Effect.gen(function* () {
    const { send } = yield* Dispatcher.make([Register], {
      Register: ({ name }) =>
        Customer.transact("c1", (known) =>
          known ? new AlreadyNamed({ name: known }) : Effect.succeed([Named.make({ name: Personal.make("c1", name) })])
        )
    })
    const register = (idempotencyKey: string) =>
      send(Register, { name: "Ada Lovelace" }, { principal: { id: "c1" }, idempotencyKey })
    const rejectedName = Effect.map(
      Effect.flip(register("second")),
      (error) => error._tag === "AlreadyNamed" && error.name.value
    )
    yield* Names.get("c1", { atLeast: (yield* register("first")).position })
    assert.deepEqual([yield* rejectedName, yield* rejectedName], ["Ada Lovelace", "Ada Lovelace"])

    const [key] = yield* column(`select value ->> 'key' from ${schema}.documents where collection = 'subjects'`)
    const before = yield* dump(schema)
    assert.lengthOf(
      before.filter((row) => row.includes("sealed")),
      4,
      "the event, snapshot, state and rejection"
    )
    assert.include(before.join(), String(key))
    assert.notInclude(before.join(), "Lovelace")

    yield* Personal.forget("c1")
    for (const text of [String(key), "Lovelace"]) assert.notInclude((yield* dump(schema)).join(), text)
    assert.strictEqual(yield* rejectedName, Personal.forgotten)
  }).pipe(Effect.provide(Layer.provideMerge(Names.layer, store)))
)
