import { assert, describe, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Option, Scope, Stream } from "effect"
import {
  collectMessages,
  expectError,
  makeTestMessage,
  waitForCondition,
  waitForConnectionState
} from "foldstream/testing"
import { makeTransportMessage, type Server } from "foldstream/transport"
import { WebSocketAcceptor, WebSocketConnector } from "foldstream/websocket"
import { rawClient } from "./rawClient.ts"
import { mounted, standalone } from "./servers.ts"

const MiB = 1024 * 1024
const accept = (server: Server.Transport) => Effect.map(Stream.runHead(server.connections), Option.getOrThrow)
const frameOf = (bytes: number) => JSON.stringify({ id: "1", type: "t", payload: "x".repeat(bytes - 34) })

/** 48 MiB, far more than the kernel's socket buffers hold. */
const flood = Array.from({ length: 192 }, (_, index) => makeTransportMessage(`${index}`, "flood", "x".repeat(MiB / 4)))

/** Waits until a count stays the same over several checks. */
const settled = (count: () => number) => {
  const seen: Array<number> = []
  return waitForCondition(() => seen.push(count()) > 10 && seen.at(-1) === seen.at(-10), "30 seconds")
}

describe.each(Object.entries({ standalone, mounted }))("%s", (_, start) => {
  it.live("a text frame is one message as JSON, in both directions", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start()
      const { socket, frames } = yield* rawClient(url)
      const { transport } = yield* accept(server)
      socket.send(Buffer.from('{"id":"0","type":"binary","payload":""}'))
      socket.send('{"id":"1","type":"ping","payload":"{\\"a\\":1}"}')
      const ping = makeTransportMessage("1", "ping", '{"a":1}')
      assert.deepStrictEqual(yield* collectMessages(yield* transport.subscribe(), 1), [ping])
      yield* transport.publish(ping)
      yield* waitForCondition(() => frames.length > 0)
      assert.deepStrictEqual(frames, ['{"id":"1","type":"ping","payload":"{\\"a\\":1}","metadata":{}}'])
    })
  )

  it.live("a connection's metadata has the request's headers, URL and remote address", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start()
      yield* rawClient(`${url}?room=7`, { "X-Tenant": "acme", Cookie: "a=1" })
      const { metadata } = yield* accept(server)
      assert.include(metadata.headers, { "x-tenant": "acme", cookie: "a=1" })
      assert.include(metadata, { url: "/ws?room=7", remoteAddress: "127.0.0.1" })
    })
  )

  it.live("a plain HTTP request is told to upgrade", () =>
    Effect.gen(function* () {
      const { url } = yield* start()
      assert.strictEqual((yield* Effect.promise(() => fetch(url.replace("ws", "http")))).status, 426)
    })
  )

  it.live("a frame of 4 MiB is taken, and one byte more closes only that connection", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start()
      const { socket, closeCode } = yield* rawClient(url)
      const { transport } = yield* accept(server)
      const other = yield* WebSocketConnector.connect(url)
      assert.strictEqual(frameOf(4 * MiB).length, 4 * MiB)
      socket.send(frameOf(4 * MiB))
      socket.send(frameOf(4 * MiB + 1))
      assert.lengthOf(yield* Stream.runCollect(yield* transport.subscribe()), 1)
      yield* waitForConnectionState(transport, "error")
      assert.strictEqual(yield* closeCode, 1009)
      yield* server.broadcast(makeTestMessage())
      yield* collectMessages(yield* other.subscribe(), 1)
    })
  )

  it.live("a client that breaks a configured frame limit learns which limit it was", () =>
    Effect.gen(function* () {
      const client = yield* WebSocketConnector.connect((yield* start({ frameBytes: 1000 })).url)
      yield* client.publish(makeTestMessage("test", "é".repeat(600)))
      yield* waitForConnectionState(client, "error")
      assert.include((yield* expectError(client.publish(makeTestMessage()))).message, "frameBytes")
    })
  )

  it.live("a server may send a frame larger than either limit", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start()
      const client = yield* WebSocketConnector.connect(url)
      yield* (yield* accept(server)).transport.publish(makeTestMessage("large", "x".repeat(20 * MiB)))
      const [message] = yield* collectMessages(yield* client.subscribe(), 1, "30 seconds")
      assert.strictEqual(message?.payload.length, 20 * MiB)
    })
  )

  it.live("publish waits for a client that stops reading, and a close after it loses nothing", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start()
      const { socket, frames, closeCode } = yield* rawClient(url)
      const { transport, close = Effect.void } = yield* accept(server)
      socket.pause()
      let sent = 0
      const publish = Effect.forEach(flood, (message) => Effect.map(transport.publish(message), () => sent++))
      yield* Effect.forkChild(Effect.andThen(publish, close))
      yield* settled(() => sent)
      assert.isBelow(sent, flood.length / 2)
      socket.resume()
      assert.strictEqual(yield* closeCode, 1000)
      assert.deepStrictEqual(
        frames.map((frame) => JSON.parse(frame).id),
        flood.map(({ id }) => id)
      )
    })
  )

  it.live("a close from either end first sends what the socket still holds", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start({ frameBytes: 16 * MiB })
      const large = makeTestMessage("large", "x".repeat(12 * MiB))
      const { socket, frames, closeCode } = yield* rawClient(url)
      const { transport, close = Effect.void } = yield* accept(server)
      socket.pause()
      yield* Effect.andThen(transport.publish(large), close)
      socket.resume()
      assert.strictEqual(yield* closeCode, 1000)
      assert.lengthOf(frames, 1)

      const connect = WebSocketConnector.connect(url, { limits: { frameBytes: 16 * MiB } })
      yield* Effect.scoped(Effect.flatMap(connect, (client) => client.publish(large)))
      assert.lengthOf(yield* Stream.runCollect(yield* (yield* accept(server)).transport.subscribe()), 1)
    })
  )

  it.live("a server that stops reading holds its client back, and loses nothing", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start()
      const client = yield* WebSocketConnector.connect(url)
      const stream = yield* (yield* accept(server)).transport.subscribe()
      let sent = 0
      yield* Effect.forkChild(Effect.forEach(flood, (message) => Effect.map(client.publish(message), () => sent++)))
      yield* settled(() => sent)
      assert.isBelow(sent, flood.length / 2)
      const ids = yield* collectMessages(
        Stream.map(stream, ({ id }) => id),
        flood.length,
        "30 seconds"
      )
      assert.deepStrictEqual(
        ids,
        flood.map(({ id }) => id)
      )
    })
  )

  it.live("a broadcast closes a client that stops reading, and keeps the others whole", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start()
      const stalled = yield* rawClient(url)
      const { transport } = yield* accept(server)
      const healthy = yield* rawClient(url)
      stalled.socket.pause()
      yield* Effect.forEach(flood, (message) => server.broadcast(message))
      yield* waitForConnectionState(transport, "error")
      yield* waitForCondition(() => healthy.frames.length === flood.length, "30 seconds")
    })
  )

  it.live("stopping tells clients to go, and waits for none that has stopped reading", () =>
    Effect.gen(function* () {
      const scope = yield* Scope.fork(yield* Effect.scope)
      const { server, url } = yield* Scope.provide(start(), scope)
      const stalled = yield* rawClient(url)
      const { transport } = yield* accept(server)
      const healthy = yield* rawClient(url)
      stalled.socket.pause()
      let sent = 0
      const publish = Effect.forEach(flood, (message) => Effect.map(transport.publish(message), () => sent++))
      const publisher = yield* Effect.forkChild(expectError(publish))
      yield* settled(() => sent)
      // Unlike the test's own clean-up, the stalled client stays open while the server stops.
      yield* Effect.timeout(Fiber.join(yield* Effect.forkDetach(Scope.close(scope, Exit.void))), "15 seconds")
      assert.strictEqual(yield* healthy.closeCode, 1001)
      assert.strictEqual((yield* Fiber.join(publisher))._tag, "TransportError")
    })
  )

  it.live("connections past pendingConnections are refused until one is handled", () =>
    Effect.gen(function* () {
      const { server, url } = yield* start({ pendingConnections: 1 })
      yield* WebSocketConnector.connect(url)
      yield* expectError(WebSocketConnector.connect(url))
      yield* accept(server)
      yield* WebSocketConnector.connect(url)
    })
  )
})

it.live("a mounted acceptor leaves the other routes alone", () =>
  Effect.gen(function* () {
    const { port } = yield* mounted()
    const response = yield* Effect.promise(() => fetch(`http://127.0.0.1:${port}/hello`))
    assert.strictEqual(yield* Effect.promise(() => response.text()), "hello")
    yield* expectError(WebSocketConnector.connect(`ws://127.0.0.1:${port}/hello`))
  })
)

it.live("a taken or impossible port gives one clear message", () =>
  Effect.gen(function* () {
    const failure = (port: number) => expectError(Effect.flatMap(WebSocketAcceptor.make({ port }), (a) => a.start()))
    const { port } = yield* standalone()
    assert.include((yield* failure(port)).message, `Cannot listen on 127.0.0.1:${port}: port ${port} is already in use`)
    assert.include((yield* failure(70_000)).message, "from 0 to 65535")
  })
)
