/** What a connector and an acceptor must do together, with traffic both ways and many clients. */
import type { TransportMessage } from "#transport"
import { Effect, Stream } from "effect"
import { assert } from "vitest"
import type { Case } from "../internal/suite.ts"
import { expectAll, expectDisconnected, type Fixture, isEnd, numbered, sendAll } from "./context.ts"

const together = { concurrency: "unbounded", discard: true } as const

export const clientServerCases: ReadonlyArray<Case<Fixture>> = [
  {
    name: "a message goes only to the client that it was published to",
    run: Effect.fnUntraced(function* ({ pair }) {
      const pairs = yield* Effect.replicateEffect(pair, 3)
      for (const [index, { connection }] of pairs.entries()) {
        yield* sendAll(connection.transport.publish, numbered(3, `to-${index}`))
      }
      for (const [index, { client }] of pairs.entries()) {
        yield* expectAll(yield* client.subscribe(), numbered(3, `to-${index}`))
      }
    })
  },
  {
    name: "a client's message reaches only its own connection: no other, no client, and not itself",
    run: Effect.fnUntraced(function* ({ pair }) {
      const pairs = yield* Effect.replicateEffect(pair, 3)
      for (const [index, { client, connection }] of pairs.entries()) {
        yield* sendAll(client.publish, numbered(3, `from-${index}`))
        yield* expectAll(yield* connection.transport.subscribe(), numbered(3, `from-${index}`))
      }
      for (const { client, connection } of pairs) {
        yield* sendAll(connection.transport.publish, numbered(1, "reply"))
        yield* expectAll(yield* client.subscribe(), numbered(1, "reply"))
      }
    })
  },
  {
    name: "order holds under load, in both directions at once",
    run: Effect.fnUntraced(function* ({ pair }) {
      const { client, connection } = yield* pair
      const [up, down] = [numbered(3000, "up", "x".repeat(500)), numbered(3000, "down", "y".repeat(500))]
      const readers = [
        expectAll(yield* connection.transport.subscribe(), up),
        expectAll(yield* client.subscribe(), down)
      ]
      yield* Effect.all(
        [...readers, sendAll(client.publish, up), sendAll(connection.transport.publish, down)],
        together
      )
    })
  },
  {
    name: "concurrent publishers each keep their own order",
    run: Effect.fnUntraced(function* ({ pair }) {
      const { client, connection } = yield* pair
      const types = ["a", "b", "c", "d"]
      const readers = yield* Effect.forEach(types, (type) =>
        Effect.map(
          connection.transport.subscribe((message) => message.type === type || isEnd(message)),
          (stream) => expectAll(stream, numbered(100, type))
        )
      )
      const publish = (type: string) =>
        Effect.forEach(numbered(100, type), (message) => Effect.andThen(client.publish(message), Effect.yieldNow))
      const writers = Effect.andThen(Effect.forEach(types, publish, together), sendAll(client.publish, []))
      yield* Effect.all([...readers, writers], together)
    })
  },
  {
    name: "broadcasts and direct messages keep their order",
    run: Effect.fnUntraced(function* ({ server, pair }) {
      const { client, connection } = yield* pair
      let count = 0
      yield* sendAll(
        (message) => (count++ % 2 ? server.broadcast(message) : connection.transport.publish(message)),
        numbered(20)
      )
      yield* expectAll(yield* client.subscribe(), numbered(20))
    })
  },
  {
    name: "many clients at once each get their own answers",
    run: Effect.fnUntraced(function* ({ connect, accept }) {
      const names = Array.from({ length: 25 }, (_, index) => `client-${index}`)
      const echo = Effect.gen(function* () {
        const { transport } = yield* accept
        yield* Effect.forkScoped(Stream.runForEach(yield* transport.subscribe(), transport.publish))
      })
      const ask = Effect.fnUntraced(function* (name: string) {
        const client = yield* connect
        yield* sendAll(client.publish, numbered(10, name))
        yield* expectAll(yield* client.subscribe(), numbered(10, name))
      })
      yield* Effect.all([Effect.replicateEffect(echo, names.length), Effect.forEach(names, ask, together)], together)
    })
  },
  {
    name: "a client that publishes and leaves at once is still heard",
    run: Effect.fnUntraced(function* ({ connect, accept }) {
      yield* Effect.scoped(Effect.flatMap(connect, (client) => sendAll(client.publish, numbered(5))))
      const { transport } = yield* accept
      yield* expectDisconnected(transport)
      yield* expectAll(yield* transport.subscribe(), numbered(5))
    })
  },
  {
    name: "a server that does not read makes publish wait or fail, and gets all that was accepted while it lives",
    run: Effect.fnUntraced(function* ({ pair }) {
      const { client, connection } = yield* pair
      const stream = yield* connection.transport.subscribe()
      // 96 MiB, which is past the default limits and the buffers of any socket.
      const messages = numbered(384, "large", "x".repeat(256 * 1024))
      let accepted = 0
      const publish = (message: TransportMessage) => Effect.map(client.publish(message), () => accepted++)
      const publishing = yield* Effect.forkScoped(Effect.forEach(messages, publish, { discard: true }))
      for (let before = -1; accepted > before; yield* Effect.sleep("100 millis")) before = accepted
      assert.isBelow(accepted, messages.length, "the messages accepted while none was read")
      if (publishing.pollUnsafe()) return
      const expected = messages.slice(0, accepted + 1).map(({ id }) => id)
      const received = yield* Stream.runCollect(
        Stream.take(
          Stream.map(stream, ({ id }) => id),
          expected.length
        )
      )
      assert.deepEqual(received, expected.slice(0, received.length), "the ids of the messages received")
      if (received.length === expected.length) return
      assert.deepEqual(yield* Stream.runCollect(connection.transport.connectionState), ["error"])
    })
  },
  {
    name: "one client leaving does not disturb another",
    run: Effect.fnUntraced(function* ({ pair }) {
      const [leaver, { client, connection }] = [yield* pair, yield* pair]
      yield* leaver.leave
      yield* expectDisconnected(leaver.connection.transport)
      assert.deepEqual(yield* Stream.runCollect(Stream.take(client.connectionState, 1)), ["connected"])
      yield* sendAll(client.publish, numbered(3))
      yield* expectAll(yield* connection.transport.subscribe(), numbered(3))
    })
  }
]
