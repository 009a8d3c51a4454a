import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Scope, Stream } from "effect"
import { ApiClient } from "foldstream/client"
import { Client } from "foldstream/transport"
import { Account, authenticate, Balances, Bank, Deposit } from "../../server/test/bank.ts"
import { startBank } from "../../server/test/harness.ts"
import { behindProxy, follow, reaches, until } from "./network.ts"

const one = { account: "ada", amount: 1 }

it.live("a cut connection is reconnecting and then connected, and the statistics tell of it", () =>
  Effect.gen(function* () {
    const { proxy, connect } = yield* behindProxy(yield* startBank())
    const client = yield* connect("ada")
    const state = yield* follow(client.connectionState)
    expect(yield* state).toBe("connected")
    yield* until(Effect.map(client.statistics, ({ roundTripMillis }) => roundTripMillis !== undefined))
    const before = yield* client.statistics
    yield* client.send(Deposit, { ...one, note: "€".repeat(1000) })
    const after = yield* client.statistics
    expect(after.messagesSent - before.messagesSent).toBe(1)
    expect(after.messagesReceived - before.messagesReceived).toBe(1)
    expect(after.bytesSent - before.bytesSent).toBeGreaterThan(3000)
    expect(after.bytesReceived).toBeGreaterThan(before.bytesReceived)

    proxy.cut()
    expect([yield* state, yield* state]).toEqual(["reconnecting", "connected"])
    expect((yield* client.statistics).reconnects).toBe(1)
  })
)

for (const direction of ["up", "down", undefined] as const) {
  it.live(`the client's heartbeat finds a half-open link (${direction ?? "both ways"})`, () =>
    Effect.gen(function* () {
      const { proxy, connect } = yield* behindProxy(yield* startBank({ limits: { heartbeat: "1 hour" } }))
      const client = yield* connect("ada", { heartbeat: 100 })
      const event = yield* follow(client.subscribe(Account, "ada"))
      proxy.blackHole(direction)
      yield* client.send(Deposit, one)
      yield* client.send(Deposit, { ...one, amount: 2 })
      expect([(yield* event).data.amount, (yield* event).data.amount]).toEqual([1, 2])
      expect((yield* client.statistics).reconnects).toBeGreaterThan(0)
    })
  )
}

it.live("the server's heartbeat is answered, and finds a half-open link", () =>
  Effect.gen(function* () {
    const bank = yield* startBank({ limits: { helloTimeout: 200, heartbeat: 50 } })
    const { proxy, connect } = yield* behindProxy(bank)
    const client = yield* Effect.eventually(connect("ada", { heartbeat: "1 hour" }))
    // A hello and a ping for each connection; the rest are pongs.
    yield* until(Effect.map(client.statistics, ({ messagesSent, reconnects }) => messagesSent > 2 * reconnects + 3))
    proxy.admit("refuse")
    proxy.blackHole()
    yield* until(Effect.map(bank.server.connections, (all) => all.length === 0))
  })
)

it.live("an attempt that gets no answer times out: the first fails, and a later one is repeated", () =>
  Effect.gen(function* () {
    const { proxy, connect } = yield* behindProxy(yield* startBank())
    proxy.admit("blackHole")
    expect((yield* Effect.flip(connect("ada", { connectTimeout: 30 }))).message).toContain("connectTimeout")

    proxy.admit("forward")
    const client = yield* Effect.eventually(connect("ada", { connectTimeout: 200 }))
    const { connections } = proxy.counts
    proxy.admit("blackHole")
    proxy.cut()
    yield* until(() => proxy.counts.connections > connections)
    proxy.admit("forward")
    yield* client.send(Deposit, one)
  })
)

it.live("expired credentials are refreshed, and a subscription goes on", () =>
  Effect.gen(function* () {
    const asked: Array<boolean> = []
    const bank = yield* startBank({
      authenticate: (given) =>
        Effect.map(authenticate(given), (principal) =>
          asked.length === 1 ? { ...principal, expiresAt: new Date(Date.now() + 150) } : principal
        )
    })
    const credentials = ({ refused }: { refused: boolean }) => Effect.sync(() => (asked.push(refused), "ada-token"))
    const client = yield* bank.client("ada", { credentials })
    const event = yield* follow(client.subscribe(Account, "ada"))
    yield* client.send(Deposit, one)
    yield* until(() => asked.length > 1)
    yield* client.send(Deposit, one)
    expect([(yield* event).version, (yield* event).version]).toEqual([1, 2])
    expect(asked).toEqual([false, true])
  })
)

it.live("credentials that stay refused end the client, and all that waits on it", () =>
  Effect.gen(function* () {
    const { proxy, connect } = yield* behindProxy(yield* startBank())
    let token = "ada-token"
    const client = yield* connect("ada", { credentials: () => Effect.succeed(token) })
    const event = yield* follow(client.subscribe(Account, "ada"))
    token = "revoked"
    proxy.cut()
    expect(yield* Effect.flip(event)).toMatchObject({ code: "Unauthenticated" })
    expect(yield* Stream.runCollect(client.connectionState)).toEqual(["error"])
    expect(yield* Effect.flip(client.send(Deposit, one))).toMatchObject({ code: "Unauthenticated" })
  })
)

it.live("a credentials callback that throws fails the first connection, and only delays a later one", () =>
  Effect.gen(function* () {
    const { proxy, connect } = yield* behindProxy(yield* startBank())
    let calls = 0
    const credentials = () => {
      if (++calls % 2 === 1) throw new Error("offline")
      return Effect.succeed("ada-token")
    }
    expect((yield* Effect.flip(connect("ada", { credentials }))).message).toContain("offline")
    const client = yield* connect("ada", { credentials })
    proxy.cut()
    yield* client.send(Deposit, one)
    expect(calls).toBe(4)
  })
)

it.live("a connector's defect is an error, and not a wait without end", () =>
  Effect.gen(function* () {
    const connecting = Effect.provideService(ApiClient.make(Bank, "test:"), Client.Connector, {
      connect: () => Effect.die("broken")
    })
    expect(yield* Effect.flip(connecting)).toMatchObject({ code: "Internal" })
  })
)

it.live("a client that is closed at once refuses calls", () =>
  Effect.gen(function* () {
    const client = yield* Effect.scoped((yield* startBank()).client("ada"))
    const closed = { code: "Unavailable", message: "The client has been closed" }
    expect(yield* Effect.flip(client.send(Deposit, one))).toMatchObject(closed)
    expect(yield* Effect.flip(Stream.runDrain(client.watch(Balances, "ada")))).toMatchObject(closed)
    expect(yield* Stream.runCollect(client.connectionState)).toEqual(["disconnected"])
  })
)

it.live("closing a client while it reconnects fails what waits", () =>
  Effect.gen(function* () {
    const { proxy, connect } = yield* behindProxy(yield* startBank())
    const scope = yield* Scope.fork(yield* Effect.scope)
    const client = yield* Scope.provide(connect("ada"), scope)
    proxy.admit("refuse")
    proxy.cut()
    yield* reaches(client, "reconnecting")
    const waiting = yield* Effect.forkChild(Effect.flip(client.send(Deposit, one)), { startImmediately: true })
    yield* Scope.close(scope, Exit.void)
    expect(yield* Fiber.join(waiting)).toMatchObject({ code: "Unavailable" })
  })
)
