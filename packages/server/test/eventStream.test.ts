import { expect, it } from "@effect/vitest"
import { Effect, Exit, Scope } from "effect"
import { TestClock } from "effect/testing"
import { Account, Deposited } from "./bank.ts"
import { startBank } from "./harness.ts"
import { messagesOf } from "./sseReader.ts"

type Bank = Effect.Success<ReturnType<typeof startBank>>

const deposit = (bank: Bank, amounts: ReadonlyArray<number>, text = "") =>
  bank.withStore(
    Account.transact("ada", () => Effect.succeed(amounts.map((amount) => Deposited.make({ amount, note: { text } }))))
  )

const follow = Effect.fnUntraced(function* (bank: Bank, more: Record<string, string> = {}, query = "") {
  const headers = { accept: "text/event-stream", authorization: "Bearer ada-token", ...more }
  const response = yield* Effect.promise(() =>
    fetch(`http://127.0.0.1:${bank.port}/streams/account-ada${query}`, { headers })
  )
  const messages = messagesOf(response)
  const next = Effect.promise(async () => (await messages.next()).value)
  return { response, next, json: Effect.map(next, (message) => JSON.parse(message!.data!)) }
})

it.live("an event stream goes from history to live, and resumes from Last-Event-ID before `after`", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    yield* deposit(bank, [1, 2])
    const reader = yield* follow(bank)
    const [one, two] = [(yield* reader.next)!, (yield* reader.next)!]
    expect(JSON.parse(one.data!)).toMatchObject({ cursor: one.id, type: "Deposited", version: 1 })
    yield* deposit(bank, [3])
    expect((yield* reader.json).version).toBe(3)
    const resumed = yield* follow(bank, { "last-event-id": two.id! }, `?after=${one.id}`)
    expect((yield* resumed.json).version).toBe(3)
  })
)

it.live("a reader that starts from now can resume before its first event", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    yield* deposit(bank, [1])
    const { id } = (yield* (yield* follow(bank, {}, "?after=now")).next)!
    yield* deposit(bank, [2])
    expect((yield* (yield* follow(bank, { "last-event-id": id! }, "?after=now")).json).version).toBe(2)
  })
)

it.live("a cursor from another store is 409, and a malformed one 400", () =>
  Effect.gen(function* () {
    const [bank, replaced] = [yield* startBank(), yield* startBank()]
    for (const each of [bank, replaced]) yield* deposit(each, [1])
    const { id } = (yield* (yield* follow(bank)).next)!
    const resume = (cursor: string) =>
      replaced.http("ada", "/streams/account-ada", {
        headers: { accept: "text/event-stream", "last-event-id": cursor }
      })
    expect(yield* resume(id!)).toMatchObject({ status: 409, body: { code: "CursorLost" } })
    expect(yield* resume("nonsense!")).toMatchObject({ status: 400 })
  })
)

it.effect("an event stream ends with a problem when its credentials expire", () =>
  Effect.gen(function* () {
    const bank = yield* startBank({ authenticate: () => Effect.succeed({ id: "ada", expiresAt: new Date(5000) }) })
    const reader = yield* follow(bank)
    yield* TestClock.adjust(5000)
    const last = (yield* reader.next)!
    expect([last.event, JSON.parse(last.data!).status]).toEqual(["problem", 401])
    expect(yield* reader.next).toBeUndefined()
  })
)

it.live("a reader that resumes on a draining server is asked to try again, in a 200", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    const reader = yield* follow(bank)
    yield* bank.server.drain
    expect(yield* reader.next).toBeUndefined()
    const resumed = yield* follow(bank, { "last-event-id": "0" })
    expect(resumed.response.status).toBe(200)
    expect(yield* resumed.next).toMatchObject({ event: "problem", retry: "1000" })
    expect((yield* follow(bank)).response.status).toBe(503)
  })
)

it.live("a slow reader holds up neither a fast one nor a shutdown, and misses nothing", () =>
  Effect.gen(function* () {
    const scope = yield* Scope.fork(yield* Effect.scope)
    const bank = yield* Scope.provide(startBank({ runProjections: false }), scope)
    const [fast, slow, stalled] = [yield* follow(bank), yield* follow(bank), yield* follow(bank)]
    const versions = Array.from({ length: 120 }, (_, index) => index + 1)
    for (const version of versions) yield* deposit(bank, [version], "x".repeat(100_000))
    for (const reader of [fast, slow]) {
      expect(yield* Effect.forEach(versions, () => Effect.map(reader.json, (event) => event.version))).toEqual(versions)
    }
    yield* Scope.close(scope, Exit.void)
    yield* Effect.promise(() => expect(stalled.response.text()).rejects.toThrow())
  })
)
