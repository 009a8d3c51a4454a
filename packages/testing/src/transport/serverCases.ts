/** What a `Server.Acceptor` and its connections must do. */
import { Effect, Stream } from "effect"
import { assert } from "vitest"
import type { Case } from "../internal/suite.ts"
import { expectAll, expectDisconnected, type Fixture, numbered, sendAll } from "./context.ts"
import { endCases } from "./endCases.ts"
import { expectError, makeTestMessage } from "./helpers.ts"

const malformed = ["", "not json", "null", "[]", '{"id":"1"}', '{"id":"1","type":"test","payload":{"a":1}}']

export const serverCases: ReadonlyArray<Case<Fixture>> = [
  {
    name: "each connection is reported with its own id, a time and metadata, however late it is asked for",
    run: Effect.fnUntraced(function* ({ connect, accept }) {
      yield* Effect.replicateEffect(connect, 3)
      const connections = yield* Effect.replicateEffect(accept, 3)
      assert.strictEqual(new Set(connections.map(({ clientId }) => clientId)).size, 3, "distinct client ids")
      for (const { connectedAt, metadata } of connections) {
        assert.instanceOf(connectedAt, Date)
        assert.isObject(metadata)
      }
    })
  },
  {
    name: "a message published to one connection reaches no other",
    run: Effect.fnUntraced(function* ({ server, pair }) {
      const [addressee, bystander] = [yield* pair, yield* pair]
      for (const message of numbered(3)) yield* addressee.connection.transport.publish(message)
      yield* sendAll(server.broadcast, [])
      yield* expectAll(yield* addressee.client.subscribe(), numbered(3))
      yield* expectAll(yield* bystander.client.subscribe(), [])
    })
  },
  {
    name: "a broadcast reaches every client once, in order",
    run: Effect.fnUntraced(function* ({ server, pair }) {
      const pairs = yield* Effect.replicateEffect(pair, 3)
      yield* sendAll(server.broadcast, numbered(20))
      for (const { client } of pairs) yield* expectAll(yield* client.subscribe(), numbered(20))
    })
  },
  {
    name: "a broadcast to nobody succeeds, and is not kept for later clients",
    run: Effect.fnUntraced(function* ({ server, pair }) {
      yield* server.broadcast(makeTestMessage())
      const { client } = yield* pair
      yield* sendAll(server.broadcast, [])
      yield* expectAll(yield* client.subscribe(), [])
    })
  },
  {
    name: "a broadcast still reaches the others after one client has left",
    run: Effect.fnUntraced(function* ({ server, pair }) {
      const [leaver, stayer] = [yield* pair, yield* pair]
      yield* leaver.leave
      yield* sendAll(server.broadcast, numbered(3))
      yield* expectAll(yield* stayer.client.subscribe(), numbered(3))
    })
  },
  {
    name: "closing one connection, where the adapter can, first sends what was published and spares the others",
    run: Effect.fnUntraced(function* ({ pair }) {
      const [closed, spared] = [yield* pair, yield* pair]
      if (closed.connection.close === undefined) return
      const messages = numbered(40, "last", "x".repeat(100_000))
      const stream = yield* closed.client.subscribe()
      const farewell = Effect.andThen(sendAll(closed.connection.transport.publish, messages), closed.connection.close)
      yield* Effect.all([farewell, expectAll(stream, messages)], { concurrency: 2 })
      yield* expectDisconnected(closed.client)
      yield* expectDisconnected(closed.connection.transport)
      yield* closed.connection.close
      yield* sendAll(spared.connection.transport.publish, numbered(1))
      yield* expectAll(yield* spared.client.subscribe(), numbered(1))
    })
  },
  {
    name: "when the server's scope closes, every client is disconnected and the stream of connections ends",
    run: Effect.fnUntraced(function* ({ server, pair, stop }) {
      const pairs = yield* Effect.replicateEffect(pair, 3)
      yield* stop
      for (const { client } of pairs) yield* expectDisconnected(client)
      yield* Stream.runDrain(server.connections)
    })
  },
  {
    name: "an address, where there is one, is refused while in use and free once the server has stopped",
    run: Effect.fnUntraced(function* ({ startOnSameAddress, pair, stop }) {
      if (startOnSameAddress === undefined) return
      yield* expectError(startOnSameAddress, (error) => error._tag === "ServerStartError" && error.message !== "")
      yield* pair
      yield* stop
      yield* startOnSameAddress
    })
  },
  {
    name: "malformed frames, where there are frames, are skipped and the connection lives on",
    run: Effect.fnUntraced(function* ({ connectRaw, accept }) {
      if (connectRaw === undefined) return
      const send = yield* connectRaw
      const stream = yield* (yield* accept).transport.subscribe()
      for (const frame of malformed) send(frame)
      // Without metadata, which then means `{}`.
      yield* sendAll(
        ({ id, type, payload }) => Effect.sync(() => send(JSON.stringify({ id, type, payload }))),
        numbered(2)
      )
      yield* expectAll(stream, numbered(2))
    })
  },
  ...endCases("server")
]
