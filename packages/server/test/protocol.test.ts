import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { waitForConnectionState } from "foldstream/testing"
import { Deposited } from "./bank.ts"
import { startBank } from "./harness.ts"

const deposit = (account: string) => ({ name: "Deposit", payload: { account, amount: 1 } })

it.live("a result or an event goes only to the client that asked, although ids collide", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    const [ada, twin, bob] = [yield* bank.raw, yield* bank.raw, yield* bank.raw]
    yield* Effect.all([ada.hello("ada"), twin.hello("ada"), bob.hello("bob")])
    yield* ada.ask("1", "subscribe", { filter: { streams: ["account-ada"] }, credit: 8 })
    yield* bob.ask("1", "subscribe", { filter: { streams: ["account-bob"] }, credit: 8 })
    expect(yield* twin.ask("1", "command", deposit("ada"))).toEqual({
      id: "1",
      type: "result",
      payload: { position: 1 }
    })
    expect(yield* ada.next).toMatchObject({ id: "1", type: "events", payload: { events: [{ stream: "account-ada" }] } })
    // Messages keep their order, so anything astray would come before the pong.
    for (const one of [ada, twin, bob]) expect((yield* one.ask("2", "ping", {})).type).toBe("pong")
  })
)

it.live("nothing is served before a good hello", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    for (const [type, payload, code] of [
      ["command", deposit("ada"), "Unauthenticated"],
      ["hello", { version: 1 }, "Unauthenticated"],
      ["hello", { version: 2, credentials: "ada-token" }, "InvalidInput"],
      ["hello", "{", "InvalidInput"]
    ] as const) {
      const raw = yield* bank.raw
      expect(yield* raw.ask("1", type, payload)).toMatchObject({ type: "goodbye", payload: { code } })
      yield* waitForConnectionState(raw.transport, "disconnected")
    }
    expect(yield* bank.store.head).toBe(0)
  })
)

it.live("a bad message is answered with its field, and the connection lives on", () =>
  Effect.gen(function* () {
    const raw = yield* (yield* startBank()).raw
    yield* raw.hello("ada")
    for (const [type, payload, field] of [
      ["dance", {}, "type"],
      ["command", "not json", "payload"],
      ["command", { payload: {} }, "name"],
      ["command", { name: "Deposit", payload: { account: "ada" } }, "payload.amount"],
      ["subscribe", { filter: { streams: ["a\0"] }, credit: 1 }, "filter.streams.0"],
      ["subscribe", { filter: { streams: ["account-ada"] }, after: "???", credit: 1 }, "after"],
      ["get", { projection: "balances", key: "ada", atLeast: -1 }, "atLeast"]
    ] as const) {
      expect(yield* raw.ask("1", type, payload)).toMatchObject({
        id: "1",
        type: "error",
        payload: { status: 400, field }
      })
    }
    expect((yield* raw.ask("1", "command", deposit("ada"))).type).toBe("result")
  })
)

it.live("a subscription sends no more than its credit, and goes on from the store when it gets more", () =>
  Effect.gen(function* () {
    const bank = yield* startBank()
    const raw = yield* bank.raw
    yield* raw.hello("ada")
    yield* raw.ask("1", "subscribe", { filter: {}, credit: 1 })
    const events = Array.from({ length: 6000 }, (_, amount) => Deposited.make({ amount }))
    yield* bank.store.append({ stream: "account-ada", expectedVersion: 0, events })
    yield* bank.http("ada", "/projections/balances/ada?atLeast=6000")
    expect((yield* raw.ask("2", "ping", {})).type).toBe("pong")
    yield* raw.send("1", "credit", { credit: 100 })
    const versions: Array<number> = []
    while (versions.length < 6000) versions.push(...(yield* raw.next).payload.events.map((event: any) => event.version))
    expect(versions).toEqual(events.map((_, index) => index + 1))
  })
)

it.live("a connection cannot pass its limit of subscriptions", () =>
  Effect.gen(function* () {
    const raw = yield* (yield* startBank({ limits: { subscriptions: 1 } })).raw
    yield* raw.hello("ada")
    const watch = { projection: "balances", key: "ada", credit: 1 }
    expect((yield* raw.ask("1", "watch", watch)).type).toBe("state")
    expect((yield* raw.ask("2", "watch", watch)).payload).toMatchObject({
      code: "LimitExceeded",
      detail: expect.stringContaining("subscriptions of 1")
    })
    yield* raw.send("1", "unsubscribe", {})
    expect((yield* raw.ask("2", "watch", watch)).type).toBe("state")
  })
)
