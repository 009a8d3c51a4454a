/** What one end of a connection must do. The client suite and the server suite each run these on their own end. */
import { type Client, makeTransportMessage } from "#transport"
import { Effect, Stream } from "effect"
import { assert } from "vitest"
import type { Case } from "../internal/suite.ts"
import { expectAll, expectDisconnected, type Fixture, isEnd, numbered, reader, sendAll } from "./context.ts"
import { collectMessages, expectError, makeTestMessage } from "./helpers.ts"

interface Ends {
  /** The end under test. */
  readonly near: Client.Transport
  readonly far: Client.Transport
  readonly closeNear: Effect.Effect<void>
  readonly closeFar: Effect.Effect<void>
}

const expectPublishToFail = (transport: Client.Transport): Effect.Effect<unknown> =>
  expectError(transport.publish(makeTestMessage()), (error) => error._tag === "TransportError")

const cases: ReadonlyArray<Case<Ends>> = [
  {
    name: "the state stream starts with the current state, for every reader",
    run: Effect.fnUntraced(function* ({ near }) {
      assert.deepEqual(yield* collectMessages(near.connectionState, 1), ["connected"])
      assert.deepEqual(yield* collectMessages(near.connectionState, 1), ["connected"])
    })
  },
  {
    name: "the state stream reports the end of the connection, and then ends",
    run: Effect.fnUntraced(function* ({ near, closeFar }) {
      const next = yield* reader(near.connectionState)
      assert.strictEqual(yield* next, "connected")
      yield* closeFar
      assert.strictEqual(yield* next, "disconnected")
      yield* expectError(next)
      assert.deepEqual(yield* Stream.runCollect(near.connectionState), ["disconnected"])
    })
  },
  {
    name: "a subscription gets each message once, in order",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const stream = yield* near.subscribe()
      yield* sendAll(far.publish, numbered(20))
      yield* expectAll(stream, numbered(20))
    })
  },
  {
    name: "payloads arrive unchanged: empty, not JSON, Unicode and control characters",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const payloads = ["", "{not json", ' {"a": 1.0} ', "Grüße, 世界 👩‍👩‍👧", "\u0000\r\n\n\t\u2028\\", "\ud800"]
      const messages = payloads.map((payload, index) => makeTransportMessage(`é-${index}`, "типы", payload))
      const stream = yield* near.subscribe()
      yield* sendAll(far.publish, messages)
      yield* expectAll(stream, messages)
    })
  },
  {
    name: "a payload of a megabyte arrives unchanged",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const messages = numbered(2, "large", "aé世👍".repeat(100_000))
      const stream = yield* near.subscribe()
      yield* Effect.all([sendAll(far.publish, messages), expectAll(stream, messages)], { concurrency: 2 })
    })
  },
  {
    name: "metadata arrives unchanged",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const messages = [makeTestMessage("test", "", { trace: "é", n: 1.5, none: null, deep: { list: [1, true] } })]
      const stream = yield* near.subscribe()
      yield* sendAll(far.publish, messages)
      yield* expectAll(stream, messages)
    })
  },
  {
    name: "a filter lets only matching messages through",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const stream = yield* near.subscribe((message) => message.type !== "no")
      yield* sendAll(far.publish, [...numbered(2, "no"), ...numbered(2, "yes"), ...numbered(2, "no")])
      yield* expectAll(stream, numbered(2, "yes"))
    })
  },
  {
    name: "a filter that throws misses that message, and harms nothing else",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const throwing = yield* near.subscribe((message) => {
        if (message.type === "bad") throw new Error("This filter throws on purpose")
        return true
      })
      const other = yield* near.subscribe()
      const messages = [...numbered(1, "bad"), ...numbered(2, "good")]
      yield* sendAll(far.publish, messages)
      yield* expectAll(throwing, numbered(2, "good"))
      yield* expectAll(other, messages)
    })
  },
  {
    name: "subscriptions are independent: each gets every message, and one may finish first",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const [first, second] = [yield* near.subscribe(), yield* near.subscribe()]
      const third = yield* near.subscribe((message) => message.type === "after" || isEnd(message))
      yield* far.publish(makeTransportMessage("before-0", "before", ""))
      assert.strictEqual((yield* collectMessages(first, 1))[0]?.id, "before-0")
      yield* sendAll(far.publish, numbered(5, "after"))
      yield* expectAll(second, [...numbered(1, "before"), ...numbered(5, "after")])
      yield* expectAll(third, numbered(5, "after"))
    })
  },
  {
    name: "messages that come before the first subscription wait for it",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const replies = yield* far.subscribe()
      yield* sendAll(far.publish, numbered(10))
      // A trip the other way gives them time to arrive.
      yield* sendAll(near.publish, [])
      yield* expectAll(replies, [])
      yield* expectAll(yield* near.subscribe(), numbered(10))
    })
  },
  {
    name: "a later subscription gets only later messages",
    run: Effect.fnUntraced(function* ({ near, far }) {
      const first = yield* near.subscribe()
      yield* sendAll(far.publish, numbered(3, "old"))
      yield* expectAll(first, numbered(3, "old"))
      const second = yield* near.subscribe()
      yield* sendAll(far.publish, numbered(3, "new"))
      yield* expectAll(second, numbered(3, "new"))
    })
  },
  {
    name: "when the other end leaves, its last messages arrive, streams end and publish fails",
    run: Effect.fnUntraced(function* ({ near, far, closeFar }) {
      const [stream, idle] = [yield* near.subscribe(), yield* near.subscribe(() => false)]
      yield* sendAll(far.publish, numbered(50))
      yield* closeFar
      yield* expectDisconnected(near)
      yield* expectAll(stream, numbered(50))
      yield* Stream.runDrain(idle)
      yield* expectPublishToFail(near)
    })
  },
  {
    name: "when its own scope closes, streams end and publish fails",
    run: Effect.fnUntraced(function* ({ near, closeNear }) {
      const stream = yield* near.subscribe()
      yield* closeNear
      yield* expectPublishToFail(near)
      yield* Stream.runDrain(stream)
      yield* expectDisconnected(near)
    })
  }
]

export const endCases = (side: "client" | "server"): ReadonlyArray<Case<Fixture>> =>
  cases.map(({ name, run }) => ({
    name,
    run: ({ pair, stop }) =>
      Effect.flatMap(pair, ({ client, connection: { transport }, leave }) =>
        side === "client"
          ? run({ near: client, far: transport, closeNear: leave, closeFar: stop })
          : run({ near: transport, far: client, closeNear: stop, closeFar: leave })
      )
  }))
