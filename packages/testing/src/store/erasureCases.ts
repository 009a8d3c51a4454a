/** Personal fields: encrypted wherever they are stored, and gone everywhere once their subject is forgotten. */
import { Aggregate, Command, Dispatcher, Event, Personal, Projection, Snapshot } from "#core"
import { Effect, Schema, Stream } from "effect"
import { assert } from "vitest"
import { type Cases, on, requirement } from "./context.ts"
import { caughtUp, project } from "./domain.ts"
import { background, everything, expectDefect, expectFailure, expectLog, race, times, write } from "./helpers.ts"

const Name = Personal.schema(Schema.String)
const Named = Event.make("Named", { name: Name })
const Visited = Event.make("Visited", {})

const profile = {
  events: [Named, Visited],
  state: Schema.Struct({ name: Schema.NullOr(Name), visits: Schema.Int }),
  initial: { name: null, visits: 0 }
}
type Profile = typeof profile.state.Type
const evolve: Event.Evolve<Profile, typeof Named | typeof Visited> = {
  Named: (state, { name }) => ({ ...state, name }),
  Visited: (state) => ({ ...state, visits: state.visits + 1 })
}
const Customer = Aggregate.make("customer", { ...profile, evolve })
const Profiles = Projection.make("profiles", { ...profile, evolve })

const named = (id: string, name: string) => Named.make({ name: Personal.make(id, name) })
const register = (id: string, name: string) => Customer.transact(id, () => Effect.succeed([named(id, name)]))
const visit = (id: string) => Customer.transact(id, () => Effect.succeed([Visited.make({})]))
const nameOf = (id: string) => Effect.map(Customer.load(id), ({ state }) => state.name?.value)
const namesIn = <E, R>(events: Stream.Stream<Event.Recorded<typeof Named>, E, R>) =>
  Stream.runCollect(Stream.map(events, ({ data }) => data.name.value))

export const erasureCases: Cases = [
  requirement("a personal field is stored encrypted, and read in plain on any instance", function* ({ store, open }) {
    assert.strictEqual((yield* register("1", "Ada Lovelace")).state.name?.value, "Ada Lovelace")
    assert.notInclude(JSON.stringify(yield* everything(store)), "Lovelace")
    assert.strictEqual(yield* on(yield* open(), nameOf("1")), "Ada Lovelace")
  }),

  requirement("after an erasure no event, cache or snapshot yields the value", function* ({ open }) {
    const options = { snapshots: [Snapshot.of(Customer, { version: 1, every: 1 })] }
    const [writer, warm, cold] = [yield* open(options), yield* open(options), yield* open(options)]
    yield* on(writer, Effect.all([register("1", "Ada"), register("2", "Bob"), visit("1")]))
    assert.strictEqual(yield* on(warm, nameOf("1")), "Ada")
    yield* Personal.forget("1")
    for (const store of [cold, warm, writer]) {
      assert.deepEqual(yield* on(store, Effect.all([nameOf("1"), nameOf("2")])), [Personal.forgotten, "Bob"])
      for (const events of [Event.read([Named]), Stream.take(Event.subscribe([Named]), 2)]) {
        assert.deepEqual(yield* on(store, namesIn(events)), [Personal.forgotten, "Bob"])
      }
    }
    const { state } = yield* on(warm, visit("1"))
    assert.deepEqual([state.name?.value, state.visits], [Personal.forgotten, 2], "the stream still folds")
  }),

  requirement("after an erasure no projection or watch yields the value", function* ({ store, open }) {
    yield* project(store, Profiles)
    yield* register("1", "Ada")
    assert.strictEqual((yield* caughtUp(store, Profiles, "1")).name?.value, "Ada")
    const next = yield* on(yield* open({ pollInterval: "1 hour" }), background(Profiles.watch("1")))
    assert.strictEqual((yield* next).name?.value, "Ada")
    yield* Personal.forget("1")
    assert.strictEqual((yield* next).name?.value, Personal.forgotten)
    assert.strictEqual((yield* Profiles.list()).items[0]?.state.name?.value, Personal.forgotten)
    yield* visit("1")
    const { name, visits } = yield* caughtUp(store, Profiles, "1")
    assert.deepEqual([name?.value, visits], [Personal.forgotten, 1])
  }),

  requirement("a tombstone stops a late writer from making a new key", function* ({ store, open }) {
    const late = yield* open()
    yield* on(late, register("1", "Ada"))
    for (const subject of ["1", "1", "never seen"]) {
      yield* Personal.forget(subject)
      yield* expectFailure(on(late, register(subject, "Ada")), "SubjectForgotten", { subject })
    }
    assert.lengthOf(yield* everything(store), 1)
  }),

  requirement("writers that race to make a subject's key agree on one", function* ({ store, open }) {
    yield* race([store, yield* open()], 8, (one, n) => one.append(write(`customer-${n}`, [named("1", "Ada")])))
    assert.deepEqual(yield* namesIn(Event.read([Named])), times(8, "Ada"))
  }),

  requirement("a retry with personal fields is known for one, for a command even after erasure", function* ({ store }) {
    const append = store.append(write("customer-1", [named("1", "Ada")]), { idempotencyKey: "k" })
    assert.deepEqual(yield* append, yield* append)
    const Register = Command.make("Register", { payload: { name: Schema.String } })
    const dispatcher = yield* Dispatcher.make([Register], { Register: ({ name }) => register("2", name) })
    const send = dispatcher.send(Register, { name: "Bob" }, { principal: { id: "2" }, idempotencyKey: "k" })
    const first = yield* send
    yield* Personal.forget("2")
    assert.deepEqual(yield* send, first)
    assert.lengthOf(yield* everything(store), 2)
  }),

  requirement("a personal value is sealed in tags and in evolve, whose results are stored", function* ({ store }) {
    const reveal = ({ name }: { name: Personal.Personal<string> }) => Personal.getOrElse(name, "")
    const Tagged = Event.make("Tagged", { name: Name }, { tags: { name: reveal } })
    const tagged = Tagged.make({ name: Personal.make("1", "Ada") })
    yield* expectDefect(store.append(write("customer-1", [tagged])), /sealed/)
    yield* expectLog(store, [])

    const Leaky = Aggregate.make("customer", {
      events: [Named],
      state: Schema.String,
      initial: "",
      evolve: { Named: (_, data) => reveal(data) }
    })
    yield* register("1", "Ada")
    yield* expectDefect(Leaky.load("1"), /sealed/)
  }),

  requirement("a value that this store has no key for is unreadable, not forgotten", function* ({ store, elsewhere }) {
    const other = yield* elsewhere
    yield* on(other, register("1", "Ada"))
    yield* store.append(write("customer-1", yield* everything(other)))
    yield* expectFailure(namesIn(Event.read([Named])), "UnreadableEvent", { stream: "customer-1", version: 1 })
  })
]
