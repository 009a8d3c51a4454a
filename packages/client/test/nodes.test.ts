import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { postgresDatabase } from "../../../test/stores.ts"
import { Balances, Deposit } from "../../server/test/bank.ts"
import { startBank } from "../../server/test/harness.ts"
import { behindProxy, follow, until } from "./network.ts"

const twoNodes = Effect.gen(function* () {
  const { open } = yield* postgresDatabase()
  const first = yield* startBank({}, { store: yield* open() })
  const second = yield* startBank({ runProjections: false }, { store: yield* open() })
  return { store: first.store, ...(yield* behindProxy(first, second)) }
})

const upTo = (length: number): Array<number> => Array.from({ length }, (_, index) => index + 1)

it.live("a watch neither repeats a state nor goes backwards as it moves between nodes", () =>
  Effect.gen(function* () {
    const { proxy, connect } = yield* twoNodes
    const client = yield* connect("ada")
    const state = yield* follow(client.watch(Balances, "ada"))
    expect(yield* state).toBe(0)
    for (const balance of upTo(4)) {
      proxy.cut()
      yield* client.send(Deposit, { account: "ada", amount: 1 })
      expect(yield* state).toBe(balance)
    }
    expect((yield* client.statistics).reconnects).toBe(4)
  })
)

const seed = Number(process.env.SEED ?? 1)

it.live(
  `through random faults, 20 clients on two nodes get exactly the log, and each command counts once (seed ${seed})`,
  () =>
    Effect.gen(function* () {
      const { store, proxy, connect } = yield* twoNodes
      const options = { heartbeat: 500, connectTimeout: 1000, timeout: "1 minute" } as const
      const clients = yield* Effect.forEach(upTo(20), () => Effect.eventually(connect("admin", options)))
      const amounts = upTo(10)
      proxy.chaos({ seed, chances: { cut: 0.04, stall: 0.05, blackHole: 0.015, split: 0.2 }, maxStall: 50 })

      const run = Effect.fnUntraced(function* (client: (typeof clients)[number], index: number) {
        const seen: Array<string> = []
        const balances: Array<number> = []
        yield* Effect.forkScoped(Stream.runForEach(client.subscribeAll(), ({ id }) => Effect.sync(() => seen.push(id))))
        yield* Effect.forkScoped(
          Stream.runForEach(client.watch(Balances, "0"), (state) => Effect.sync(() => balances.push(state)))
        )
        const send = (amount: number) =>
          Effect.map(client.send(Deposit, { account: `${index}`, amount }), ({ position }) => ({
            position,
            stream: `account-${index}`,
            data: { amount }
          }))
        return { seen, balances, accepted: yield* Effect.forEach(amounts, send, { concurrency: 2 }) }
      })
      const runs = yield* Effect.forEach(clients, run, { concurrency: "unbounded" })
      // One event more, after which a late repeat of any kind would show.
      const last = yield* clients[0]!.send(Deposit, { account: "0", amount: 100 })
      yield* until(() => runs.every(({ seen, balances }) => seen.length > 200 && balances.at(-1)! >= 155))

      const log = yield* Stream.runCollect(store.read())
      expect(log.map(({ position, stream, data }) => ({ position, stream, data }))).toEqual([
        ...runs.flatMap(({ accepted }) => accepted).toSorted((a, b) => a.position - b.position),
        { position: last.position, stream: "account-0", data: { amount: 100 } }
      ])
      for (const { seen, balances } of runs) {
        expect(seen).toEqual(log.map(({ id }) => id))
        expect(balances).toEqual([...new Set(balances)].toSorted((a, b) => a - b))
        expect(balances.at(-1)).toBe(155)
      }
      for (const [fault, count] of Object.entries(proxy.counts)) expect(count, fault).toBeGreaterThan(0)
      const statistics = yield* Effect.forEach(clients, (client) => client.statistics)
      expect(statistics.reduce((sum, { reconnects }) => sum + reconnects, 0)).toBeGreaterThan(10)
    })
)
