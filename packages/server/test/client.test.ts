import { assert, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Stream } from "effect"
import { Personal } from "foldstream"
import { ApiClient } from "foldstream/client"
import { MemoryStore } from "foldstream/memory"
import { ApiServer } from "foldstream/server"
import { collectMessages, waitForCondition } from "foldstream/testing"
import { InMemoryAcceptor } from "foldstream/transport"
import {
  Account,
  Balances,
  Bank,
  Crash,
  Deposit,
  Deposited,
  Named,
  options,
  Overdrawn,
  Profile,
  Taken,
  Withdraw
} from "./bank.ts"
import { startBank } from "./harness.ts"

it.live("the whole path works in memory, with no socket", () =>
  Effect.gen(function* () {
    const client = yield* ApiClient.make(Bank, "memory", { credentials: () => Effect.succeed("ada-token") })
    const { position } = yield* client.send(Deposit, { account: "ada", amount: 5 })
    expect(yield* client.get(Balances, "ada", { atLeast: position })).toEqual({ state: 5, position })
  }).pipe(
    Effect.provide(
      ApiServer.layer(Bank, options).pipe(
        Layer.provideMerge(InMemoryAcceptor.layer()),
        Layer.provide(MemoryStore.layer())
      )
    )
  )
)

it.live("a fold gives the aggregate's state with the events behind it, from history and then live", () =>
  Effect.gen(function* () {
    const client = yield* (yield* startBank()).client("ada")
    yield* client.send(Deposit, { account: "ada", amount: 5 })
    yield* client.send(Deposit, { account: "ada", amount: 2 })
    const steps = yield* client.fold(Account, "ada").pipe(
      Stream.tap(({ state }) => (state === 7 ? client.send(Withdraw, { account: "ada", amount: 3 }) : Effect.void)),
      Stream.take(2),
      Stream.runCollect
    )
    expect(steps.map(({ state, events }) => [state, events.map(({ type }) => type)])).toEqual([
      [7, ["Deposited", "Deposited"]],
      [4, ["Withdrawn"]]
    ])
  })
)

it.live("a rejection arrives as the command's own error", () =>
  Effect.gen(function* () {
    const client = yield* (yield* startBank()).client("ada")
    yield* client.send(Deposit, { account: "ada", amount: 5 })
    const error = yield* Effect.flip(client.send(Withdraw, { account: "ada", amount: 6 }))
    assert.instanceOf(error, Overdrawn)
    expect(error.balance).toBe(5)
  })
)

it.live("a bad payload names its field, and a defect shows nothing of its cause", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    const client = yield* bank.client("ada")
    expect(yield* Effect.flip(client.send(Deposit, { account: "ada", amount: 0.5 }))).toMatchObject({
      code: "InvalidInput",
      field: "payload.amount"
    })
    const crashed = yield* Effect.flip(client.send(Crash, { account: "ada" }))
    expect(crashed.code).toBe("Internal")
    expect(JSON.stringify(crashed)).not.toContain("secret")
    expect(yield* bank.store.head).toBe(0)
  })
)

it.live("a key makes a command take effect once", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    const send = (amount: number) =>
      Effect.flatMap(bank.client("ada"), (client) =>
        client.send(Deposit, { account: "ada", amount }, { idempotencyKey: "k" })
      )
    expect(yield* send(5)).toEqual(yield* send(5))
    expect((yield* Effect.flip(send(6))).code).toBe("IdempotencyConflict")
    expect(yield* bank.store.head).toBe(1)
  })
)

it.live("more commands than a connection may have in flight wait in the client", () =>
  Effect.gen(function* () {
    const bank = yield* startBank({ limits: { requests: 4 } })
    const client = yield* bank.client("ada")
    yield* Effect.all(
      Array.from({ length: 100 }, () => client.send(Deposit, { account: "ada", amount: 1 })),
      { concurrency: "unbounded" }
    )
    expect(yield* bank.store.head).toBe(100)
  })
)

it.live("a subscription goes from history to live, and resumes from a cursor or a position", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    const client = yield* bank.client("ada")
    const events = Array.from({ length: 2500 }, (_, amount) => Deposited.make({ amount }))
    yield* bank.store.append({ stream: "account-ada", expectedVersion: 0, events })
    const reader = yield* Effect.forkChild(collectMessages(client.subscribe(Account, "ada"), 2600, "20 seconds"))
    for (let amount = 2500; amount < 2600; amount++) yield* client.send(Deposit, { account: "ada", amount })
    const seen = yield* Fiber.join(reader)
    expect(seen.map((event) => event.data.amount)).toEqual(Array.from({ length: 2600 }, (_, amount) => amount))
    expect(seen[0]).not.toHaveProperty("metadata")
    for (const after of [seen[9]!.cursor, seen[9]!.position]) {
      expect(yield* collectMessages(client.subscribe(Account, "ada", { after }), 1)).toEqual([seen[10]])
    }
  })
)

it.live("a cursor from another store is refused", () =>
  Effect.gen(function* () {
    const [one, other] = [yield* (yield* startBank()).client("ada"), yield* (yield* startBank()).client("ada")]
    for (const client of [one, other]) yield* client.send(Deposit, { account: "ada", amount: 1 })
    const [event] = yield* collectMessages(one.subscribe(Account, "ada"), 1)
    expect((yield* Effect.flip(Stream.runDrain(other.subscribe(Account, "ada", { after: event!.cursor })))).code).toBe(
      "CursorLost"
    )
  })
)

it.live("a watch gives the present state and then each change", () =>
  Effect.gen(function* () {
    const client = yield* (yield* startBank()).client("ada")
    const states = yield* client.watch(Balances, "ada").pipe(
      Stream.tap((state) => (state < 20 ? client.send(Deposit, { account: "ada", amount: 1 }) : Effect.void)),
      Stream.take(21),
      Stream.runCollect
    )
    expect(states).toEqual(Array.from({ length: 21 }, (_, state) => state))
  })
)

it.live("ending a stream unsubscribes on the server", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    const client = yield* bank.client("ada")
    const open = (count: number) =>
      waitForCondition(Effect.map(bank.server.connections, ([one]) => one?.subscriptions === count))
    const fibers = yield* Effect.all([
      Effect.forkChild(Stream.runDrain(client.subscribe(Account, "ada"))),
      Effect.forkChild(Stream.runDrain(client.watch(Balances, "ada")))
    ])
    yield* open(2)
    yield* Fiber.interruptAll(fibers)
    yield* open(0)
    expect(yield* bank.server.connections).toMatchObject([{ principal: "ada", subscriptions: 0 }])
  })
)

it.live("an event reaches a client in its newest version, also when it is asked for by type", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    yield* bank.store.append({
      stream: "account-ada",
      expectedVersion: 0,
      events: [Deposited.make({ amount: 9 }), Taken.make({ cents: 300 })]
    })
    const newest = { type: "Withdrawn", schemaVersion: 2, data: { amount: 3 } }
    expect(yield* collectMessages((yield* bank.client("ada")).subscribeAll({ types: ["Withdrawn"] }), 1)).toMatchObject(
      [newest]
    )
    expect((yield* bank.http("ada", "/streams/account-ada")).body.events[1]).toMatchObject(newest)
  })
)

it.live("a client reads a personal field until its subject is forgotten", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    const client = yield* bank.client("ada")
    yield* bank.withStore(
      Profile.transact("ada", () => Effect.succeed([Named.make({ name: Personal.make("ada", "Ada Lovelace") })]))
    )
    const name = Effect.map(collectMessages(client.subscribe(Profile, "ada"), 1), ([event]) => event!.data.name.value)
    expect(yield* name).toBe("Ada Lovelace")
    yield* bank.withStore(Personal.forget("ada"))
    expect(yield* name).toBe(Personal.forgotten)
  })
)

it.live("a first connection that fails says why", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    expect(yield* Effect.flip(bank.client("not a"))).toMatchObject({
      code: "Unauthenticated",
      message: "Sign in first"
    })
    const stopped = yield* Effect.scoped(startBank())
    expect(yield* Effect.flip(stopped.client("ada"))).toMatchObject({
      code: "Unavailable",
      message: expect.stringContaining(`${stopped.port}`)
    })
  })
)
