import type { Broadcaster } from "#core"
import { Effect, Fiber, Stream } from "effect"
import { expect } from "vitest"
import { closable } from "../internal/scopes.ts"
import type { Case } from "../internal/suite.ts"
import { waitForCondition } from "../transport/helpers.ts"
import { type Fixture, requirement, take } from "./context.ts"

const payloads = (messages: Stream.Stream<Broadcaster.Message>, count: number): Effect.Effect<Array<string>> =>
  take(
    Stream.map(messages, ({ payload }) => payload),
    count
  )

export const messageCases: ReadonlyArray<Case<Fixture>> = [
  requirement("every subscriber on every node gets each message once and in order, alike or not", function* (nodes) {
    const { here, there } = nodes
    const subscribers = yield* Effect.forEach([here, there, there], (node) => node.subscribe("room"))
    const sent = Array.from({ length: 600 }, (_, index) => `${Math.floor(index / 3)}`)
    yield* Effect.forEach(sent, (payload) => here.publish("room", payload), { concurrency: "unbounded" })
    yield* here.publish("room", "end")
    for (const messages of subscribers) expect(yield* payloads(messages, 601)).toEqual([...sent, "end"])
  }),

  requirement("a name selects one channel, and a prefix is plain text", function* ({ here, there }) {
    const exact = yield* there.subscribe("a*")
    const prefixed = yield* there.subscribe({ prefix: "a*" })
    const all = yield* there.subscribe({ prefix: "" })
    yield* here.presence.join("a*", { id: "ada" })
    const names = ["ab", "A*", "a*b", "a", "a*"]
    for (const name of names) yield* here.publish(name, name)
    expect(yield* take(exact, 1)).toEqual([{ channel: "a*", payload: "a*", missed: 0 }])
    expect(yield* payloads(prefixed, 2)).toEqual(["a*b", "a*"])
    expect(yield* payloads(all, 5)).toEqual(names)
  }),

  requirement("long names that differ only at the end are different channels", function* ({ here, there }) {
    const stem = `"'; --é`.repeat(100)
    const messages = yield* there.subscribe(`${stem}b`)
    for (const end of ["a", "b"]) yield* here.publish(stem + end, end)
    expect(yield* payloads(messages, 1)).toEqual(["b"])
  }),

  requirement("any text up to the limit arrives whole, from two nodes at once", function* ({ here, there }) {
    const messages = yield* there.subscribe("room")
    const sent = ["", "\0\ud800\\u0000\r\n", "😀".repeat(10_000), "x".repeat(1024 * 1024), "y".repeat(100_000)]
    yield* Effect.forEach(sent, (payload, at) => (at % 2 ? here : there).publish("room", payload), { concurrency: 5 })
    const received = yield* payloads(messages, sent.length)
    expect(sent.map((payload) => received.includes(payload))).not.toContain(false)
  }),

  requirement("a message past the limit and a bad name are refused by name", function* ({ here }) {
    const tooLarge = yield* Effect.flip(here.publish("room", "é".repeat(512 * 1024 + 1)))
    expect(tooLarge).toMatchObject({ _tag: "LimitExceeded", limit: "messageBytes" })
    expect(yield* Effect.flip(here.publish("x".repeat(1025), ""))).toMatchObject({ limit: "nameBytes" })
    for (const name of ["", "a\0", "\ud800"]) {
      const refusal = { _tag: "InvalidInput", field: "channel" }
      expect(yield* Effect.flip(here.publish(name, ""))).toMatchObject(refusal)
      expect(yield* Effect.flip(here.subscribe(name))).toMatchObject(refusal)
      expect(yield* Effect.flip(here.presence.join(name, { id: "ada" }))).toMatchObject(refusal)
    }
  }),

  requirement("a subscription has no history, and ends with its scope", function* ({ here, there }) {
    const [first, close] = yield* closable(there.subscribe("room"))
    yield* here.publish("room", "early")
    yield* take(first, 1)
    const second = yield* there.subscribe("room")
    const reading = yield* Effect.forkChild(Stream.runCollect(first))
    yield* close
    yield* here.publish("room", "late")
    expect(yield* payloads(second, 1)).toEqual(["late"])
    expect(yield* Fiber.join(reading)).toEqual([])
  }),

  requirement("a subscriber that is behind loses the oldest, is told how many, and slows nobody", function* (nodes) {
    const slow = yield* nodes.there.subscribe("room", { bufferMessages: 2 })
    const quick = yield* nodes.there.subscribe("room")
    for (const payload of "abcde") yield* nodes.here.publish("room", payload)
    expect((yield* payloads(quick, 5)).join("")).toBe("abcde")
    expect(yield* take(slow, 2)).toMatchObject([
      { payload: "d", missed: 3 },
      { payload: "e", missed: 0 }
    ])
  }),

  requirement("a subscription goes on after a lost connection, and repeats nothing", function* (nodes) {
    const { here, there, sever } = nodes
    const received: Array<number> = []
    const messages = yield* there.subscribe("room")
    yield* Effect.forkChild(Stream.runForEach(messages, ({ payload }) => Effect.sync(() => received.push(+payload))))
    let next = 0
    const publish = Effect.suspend(() =>
      Effect.catchTag(here.publish("room", `${next++}`), "StoreError", () => Effect.void)
    )
    const flows = Effect.suspend(() => {
      const from = next
      return waitForCondition(
        Effect.map(publish, () => (received.at(-1) ?? -1) >= from + 2),
        "20 seconds"
      )
    })
    yield* flows
    const restore = yield* sever
    const during = yield* Effect.forkChild(publish, { startImmediately: true })
    yield* restore
    yield* Fiber.join(during)
    yield* flows
    expect(received).toEqual([...new Set(received)].toSorted((a, b) => a - b))
  })
]
