import { assert, it } from "@effect/vitest"
import { Effect, Fiber, Logger, Metric, Option, Stream } from "effect"
import { collectMessages, expectError, makeTestMessage, waitForConnectionState } from "foldstream/testing"
import { Client, Connection, InMemoryAcceptor, type Listener, Server } from "foldstream/transport"

const accept = (server: Server.Transport) => Effect.map(Stream.runHead(server.connections), Option.getOrThrow)

const connected = Effect.fnUntraced(function* (limits?: Listener.Limits) {
  const server = yield* (yield* InMemoryAcceptor.make({ limits })).start()
  return { server, client: yield* server.connector(), connection: yield* accept(server) }
})

const kilobytes = (count: number) => Array.from({ length: count }, () => makeTestMessage("test", "x".repeat(1000)))
const small = { unsentBytes: 16_000, unreadBytes: 32_000 }

it.effect("publish waits for a slow reader, and nothing is lost", () =>
  Effect.gen(function* () {
    const { client, connection } = yield* connected(small)
    const stream = yield* client.subscribe()
    const messages = kilobytes(200)
    let sent = 0
    const publish = Effect.forEach(messages, (message) =>
      Effect.map(connection.transport.publish(message), () => sent++)
    )
    yield* Effect.forkChild(publish, { startImmediately: true })
    assert.isBelow(sent, 10)
    assert.deepStrictEqual(yield* collectMessages(stream, 200), messages)
  })
)

it.effect("a waiting publisher fails when the connection ends, and an interrupted one sends nothing", () =>
  Effect.gen(function* () {
    const { client, connection } = yield* connected(small)
    const fork = (type: string) =>
      Effect.forkChild(client.publish(makeTestMessage(type, "x".repeat(5000))), { startImmediately: true })
    yield* Effect.all([fork("delivered"), fork("queued")])
    yield* Fiber.interrupt(yield* fork("interrupted"))
    yield* fork("last")
    const received = yield* collectMessages(yield* connection.transport.subscribe(), 3)
    assert.deepStrictEqual(
      received.map(({ type }) => type),
      ["delivered", "queued", "last"]
    )

    yield* connection.transport.subscribe()
    const waiting = yield* Effect.forkChild(Effect.forEach(kilobytes(200), client.publish), { startImmediately: true })
    yield* connection.close ?? Effect.void
    assert.include((yield* expectError(Fiber.join(waiting))).message, "the connection has ended")
  })
)

it.effect("a broadcast closes a client that is too far behind, and reaches one that reads", () =>
  Effect.gen(function* () {
    const { server, client: stalled } = yield* connected(small)
    const healthy = yield* server.connector()
    const reading = yield* Effect.forkChild(collectMessages(yield* healthy.subscribe(), 200))
    yield* Effect.forEach(kilobytes(200), server.broadcast)
    yield* Fiber.join(reading)
    yield* waitForConnectionState(stalled, "error")
    assert.include((yield* expectError(stalled.publish(makeTestMessage()))).message, "unsentBytes (16000)")
  })
)

it.effect("a message that cannot be carried fails alone, naming the cause", () =>
  Effect.gen(function* () {
    const { client, connection } = yield* connected({ frameBytes: 1000 })
    assert.include((yield* expectError(client.publish(makeTestMessage("big", "é".repeat(600))))).message, "frameBytes")
    assert.include((yield* expectError(client.publish(makeTestMessage("odd", "", { n: 1n })))).message, "not JSON")
    yield* client.publish(makeTestMessage("fine"))
    assert.strictEqual((yield* collectMessages(yield* connection.transport.subscribe(), 1))[0]?.type, "fine")
  })
)

it.effect("every malformed frame is counted, a few are logged, and none is quoted", () => {
  const lines: Array<string> = []
  return Effect.gen(function* () {
    const link = { send: () => {}, unsentBytes: () => 0, close: () => {} }
    const connection = Connection.makeUnsafe(link, { side: "server", context: yield* Effect.context() })
    for (let i = 0; i < 100; i++) connection.receive("hunter2")
    const counter = (yield* Metric.snapshot).find(({ id }) => id === "foldstream_transport_malformed_frames_total")
    assert.include(counter?.state, { count: 100 })
    assert.deepStrictEqual(lines, Array(7).fill("MessageParseError: Ignored a malformed frame: it is not JSON"))
  }).pipe(
    Effect.provide(Logger.layer([Logger.make(({ message }) => lines.push(String(message)))])),
    Effect.provideService(Metric.MetricRegistry, new Map())
  )
})

it.effect("connections that ended unhandled make room for live ones", () =>
  Effect.gen(function* () {
    const { server } = yield* connected({ pendingConnections: 1 })
    yield* Effect.scoped(server.connector())
    yield* server.connector({ user: "ada" })
    assert.include((yield* expectError(server.connector())).message, "pendingConnections (1)")
    assert.deepStrictEqual((yield* accept(server)).metadata, { user: "ada" })
  })
)

it.effect("with the layer, a client may connect before the server starts, and the server may start again", () =>
  Effect.gen(function* () {
    const [acceptor, connector] = [yield* Server.Acceptor, yield* Client.Connector]
    const early = yield* connector.connect("memory://box-office/ws?a=1")
    const { metadata } = yield* Effect.scoped(Effect.flatMap(acceptor.start(), accept))
    assert.strictEqual(metadata.url, "/ws?a=1")
    yield* waitForConnectionState(early, "disconnected")
    const server = yield* acceptor.start()
    yield* expectError(acceptor.start())
    yield* connector.connect("memory://box-office")
    yield* accept(server)
  }).pipe(Effect.provide(InMemoryAcceptor.layer()))
)
