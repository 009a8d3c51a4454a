import { expect, expectTypeOf, it } from "@effect/vitest"
import { Effect } from "effect"
import { ApiError, PromiseClient } from "foldstream/client"
import { WebSocketConnector } from "foldstream/websocket/client"
import type { Proxy } from "../../../test/proxy.ts"
import { Account, Balances, Bank, Deposit, Overdrawn, Withdraw } from "../../server/test/bank.ts"
import { startBank } from "../../server/test/harness.ts"
import { behindProxy, until } from "./network.ts"

interface Setup {
  readonly connect: (options?: Partial<PromiseClient.Options>) => Promise<PromiseClient.PromiseClient<typeof Bank>>
  readonly proxy: Proxy
  /** Waits until the server's connections have these numbers of subscriptions. */
  readonly subscriptions: (...counts: ReadonlyArray<number>) => Promise<void>
}

const test = (name: string, body: (setup: Setup) => Promise<void>) =>
  it.live(name, () =>
    Effect.gen(function* () {
      const bank = yield* startBank()
      const { proxy, url } = yield* behindProxy(bank)
      const defaults = { connector: WebSocketConnector.layer(), credentials: async () => "ada-token" }
      const counted = Effect.map(bank.server.connections, (all) => all.map(({ subscriptions }) => subscriptions).join())
      yield* Effect.promise(() =>
        body({
          proxy,
          connect: (options) => PromiseClient.connect(Bank, url, { ...defaults, ...options }),
          subscriptions: (...counts) => Effect.runPromise(until(Effect.map(counted, (now) => now === counts.join())))
        })
      )
    })
  )

const one = { account: "ada", amount: 1 }
const iterator = <A>(iterable: AsyncIterable<A>) => iterable[Symbol.asyncIterator]()

test("a declared rejection is a typed value, and any other failure is thrown", async ({ connect }) => {
  await using client = await connect()
  const refused = await client.send(Withdraw, one)
  expect(refused).toEqual({ ok: false, error: new Overdrawn({ balance: 0 }) })
  if (!refused.ok) expectTypeOf(refused.error).toEqualTypeOf<Overdrawn>()
  expect(await client.send(Deposit, one)).toEqual({ ok: true, position: 1 })
  expect((await client.get(Balances, "ada", { atLeast: 1 })).state).toBe(1)
  await expect(client.send(Deposit, { ...one, account: "bob" })).rejects.toBeInstanceOf(ApiError)
  await expect(connect({ credentials: () => undefined })).rejects.toMatchObject({ code: "Unauthenticated" })
  await expect(connect({ credentials: () => Promise.reject(new Error("offline")) })).rejects.toThrow("offline")
  await expect(iterator(client.subscribe(Account, "bob")).next()).rejects.toMatchObject({ code: "Forbidden" })
})

test("a loop goes on across a cut, and leaving it unsubscribes", async ({ connect, proxy, subscriptions }) => {
  await using client = await connect()
  await client.send(Deposit, one)
  const versions: Array<number> = []
  for await (const { version } of client.subscribeAll({ categories: [Account] })) {
    if (versions.push(version) === 2) break
    proxy.cut()
    await client.send(Deposit, one)
  }
  expect(versions).toEqual([1, 2])
  expect(client.statistics().reconnects).toBe(1)
  await subscriptions(0)
})

test("a signal aborts a loop, a request and a connection attempt", async ({ connect, proxy, subscriptions }) => {
  await using client = await connect()
  const controller = new AbortController()
  const { signal } = controller
  const events = iterator(client.fold(Account, "ada", { signal })).next()
  await subscriptions(1)
  proxy.stall("down")
  proxy.admit("blackHole")
  const all = Promise.allSettled([events, client.get(Balances, "ada", { signal }), connect({ signal })])
  controller.abort("enough")
  expect(await all).toEqual(Array.from({ length: 3 }, () => ({ status: "rejected", reason: "enough" })))
  await subscriptions(0)

  const { messagesSent } = client.statistics()
  await expect(client.send(Deposit, one, { signal })).rejects.toBe("enough")
  expect(client.statistics().messagesSent).toBe(messagesSent)
})

test("closing ends the loops and the connection, and later calls throw", async ({ connect, subscriptions }) => {
  const client = await connect()
  const [states, balances] = [iterator(client.connectionState()), iterator(client.watch(Balances, "ada"))]
  expect([(await states.next()).value, (await balances.next()).value]).toEqual(["connected", 0])
  const pending = balances.next()
  await client.close()
  expect((await pending).done).toBe(true)
  expect((await states.next()).value).toBe("disconnected")
  await expect(client.send(Deposit, one)).rejects.toMatchObject({ code: "Unavailable" })
  await subscriptions()
})
