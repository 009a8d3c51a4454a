import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Latch, Stream } from "effect"
import { Account, Balances, Deposit, handlers, Overdrawn, Withdraw } from "../../server/test/bank.ts"
import { startBank } from "../../server/test/harness.ts"
import { behindProxy, follow, reaches, until } from "./network.ts"

const one = { account: "ada", amount: 1 }
const now = { startImmediately: true }

const setup = Effect.fnUntraced(function* (overrides?: Parameters<typeof startBank>[0]) {
  const bank = yield* startBank(overrides)
  const version = Effect.map(bank.withStore(Account.load("ada")), ({ version }) => version)
  const written = (count: number) => until(Effect.map(version, (now) => now === count))
  return { bank, version, written, ...(yield* behindProxy(bank)) }
})

it.live("a command whose answer is lost is sent again, and gets its first outcome", () =>
  Effect.gen(function* () {
    const { proxy, connect, version, written } = yield* setup()
    const client = yield* connect("ada")
    yield* client.send(Deposit, one)
    proxy.blackHole("down")
    const sending = yield* Effect.forkChild(client.send(Withdraw, one))
    yield* written(2)
    proxy.cut()
    expect(yield* Fiber.join(sending)).toEqual({ position: 2 })
    expect(yield* version).toBe(2)
    expect(yield* Effect.flip(client.send(Withdraw, one))).toBeInstanceOf(Overdrawn)
  })
)

it.live("a command that times out after it was sent is OutcomeUnknown, with the key that settles it", () =>
  Effect.gen(function* () {
    const { bank, proxy, connect, version, written } = yield* setup()
    const client = yield* connect("ada", { timeout: 50 })
    proxy.stall("down")
    const error = yield* Effect.flip(client.send(Deposit, one))
    expect(error.code).toBe("OutcomeUnknown")
    yield* written(1)
    yield* (yield* bank.client("ada")).send(Deposit, one, { idempotencyKey: error.idempotencyKey })
    expect(yield* version).toBe(1)
  })
)

it.live("a command that times out before it was sent is Unavailable, and is never sent", () =>
  Effect.gen(function* () {
    const { proxy, connect, version } = yield* setup({ limits: { requests: 2 } })
    const client = yield* connect("ada", { timeout: 50 })
    const resume = proxy.stall("up")
    const errors = yield* Effect.forEach([1, 2, 3], () => Effect.flip(client.send(Deposit, one)), { concurrency: 3 })
    expect(errors.map(({ code }) => code)).toEqual(["OutcomeUnknown", "Unavailable", "Unavailable"])
    resume()
    yield* Effect.eventually(client.get(Balances, "ada"))
    expect(yield* version).toBe(1)
  })
)

it.live("abandoned requests still count towards the server's limit, so that later ones wait and are not refused", () =>
  Effect.gen(function* () {
    const gate = Latch.makeUnsafe()
    const slow: typeof handlers = {
      ...handlers,
      Withdraw: () => Effect.andThen(gate.await, Effect.fail(new Overdrawn({ balance: 0 })))
    }
    const { connect } = yield* setup({ handlers: slow, limits: { requests: 3 } })
    const client = yield* connect("ada")
    for (let count = 0; count < 3; count++)
      yield* Fiber.interrupt(yield* Effect.forkChild(client.send(Withdraw, one), now))
    const sending = yield* Effect.forkChild(client.send(Deposit, one), now)
    // A subscription takes no slot, so its answer shows that the server has read all that came before.
    yield* Stream.runHead(client.watch(Balances, "ada"))
    yield* gate.open
    yield* Fiber.join(sending)
  })
)

it.live("the limit on requests is that of the node that the client is on now", () =>
  Effect.gen(function* () {
    const { bank, proxy, connect } = yield* setup()
    const client = yield* connect("ada")
    proxy.route([(yield* startBank({ limits: { requests: 2 } }, { store: bank.store })).port])
    proxy.cut()
    yield* Effect.forEach(Array.from({ length: 20 }), () => client.send(Deposit, one), { concurrency: 20 })
  })
)

it.live("a command in doubt waits out a rate limit to learn its outcome", () =>
  Effect.gen(function* () {
    const { proxy, connect, written } = yield* setup({ limits: { rate: { limit: 1, window: "1 second" } } })
    const client = yield* connect("ada")
    proxy.blackHole("down")
    const sending = yield* Effect.forkChild(client.send(Deposit, one))
    yield* written(1)
    proxy.cut()
    expect(yield* Fiber.join(sending)).toEqual({ position: 1 })
  })
)

it.live("nothing that was begun as one principal goes on as another", () =>
  Effect.gen(function* () {
    const { proxy, connect, version, written } = yield* setup()
    let token = "ada-token"
    const client = yield* connect("ada", { credentials: () => Effect.succeed(token) })
    const event = yield* follow(client.subscribeAll())
    proxy.blackHole("down")
    const sent = yield* Effect.forkChild(Effect.flip(client.send(Deposit, one)))
    yield* written(1)
    proxy.admit("refuse")
    proxy.cut()
    yield* reaches(client, "reconnecting")
    const waiting = yield* Effect.forkChild(Effect.flip(client.send(Deposit, one)), now)
    token = "admin-token"
    const { connections } = proxy.counts
    yield* until(() => proxy.counts.connections > connections + 1)
    proxy.admit("forward")

    expect((yield* Fiber.join(sent)).code).toBe("OutcomeUnknown")
    expect((yield* Fiber.join(waiting)).code).toBe("Unauthenticated")
    expect(yield* Effect.flip(event)).toMatchObject({ code: "Unauthenticated" })
    expect(yield* version).toBe(1)
    yield* client.send(Deposit, { account: "bob", amount: 1 })
  })
)

it.live("a slow subscriber holds up neither a fast one nor commands, and loses nothing across a cut", () =>
  Effect.gen(function* () {
    const { proxy, connect } = yield* setup()
    const client = yield* connect("ada")
    const pull = yield* Stream.toPull(client.subscribe(Account, "ada"))
    const fast = yield* follow(client.subscribe(Account, "ada"))
    yield* client.send(Deposit, one)
    const slow = [...(yield* pull)]
    yield* fast
    const before = (yield* client.statistics).messagesReceived
    for (let version = 2; version <= 100; version++) {
      yield* client.send(Deposit, one)
      expect((yield* fast).version).toBe(version)
    }
    // A result and an event for each command, and the slow subscriber's credit.
    expect((yield* client.statistics).messagesReceived - before).toBeLessThan(2 * 99 + 20)
    proxy.cut()
    while (slow.length < 100) slow.push(...(yield* pull))
    expect(slow.map(({ version }) => version)).toEqual(Array.from({ length: 100 }, (_, index) => index + 1))
  })
)

it.live("a subscription that resumes on a replaced store fails with CursorLost", () =>
  Effect.gen(function* () {
    const { proxy, connect } = yield* setup()
    const client = yield* connect("ada")
    const event = yield* follow(client.subscribe(Account, "ada"))
    yield* client.send(Deposit, one)
    yield* event
    proxy.route([(yield* startBank()).port])
    proxy.cut()
    expect(yield* Effect.flip(event)).toMatchObject({ code: "CursorLost" })
  })
)

it.live("a command over the server's frame limit fails once and by name, and the connection lives on", () =>
  Effect.gen(function* () {
    const bank = yield* startBank({}, { frameBytes: 1000 })
    const { proxy, connect } = yield* behindProxy(bank)
    const client = yield* connect("ada")
    // The second and third are over it only as they are sent: escaped twice, and in bytes.
    for (const account of ["x".repeat(1000), '"'.repeat(250), "€".repeat(330)]) {
      expect(yield* Effect.flip(client.send(Deposit, { account, amount: 1 }))).toMatchObject({
        code: "LimitExceeded",
        message: expect.stringContaining("frameBytes of 1000")
      })
    }
    expect(yield* client.send(Deposit, one)).toEqual({ position: 1 })
    expect(proxy.counts.connections).toBe(1)
  })
)
