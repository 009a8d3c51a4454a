import { assert, it, vi } from "@effect/vitest"
import { Effect, Fiber, Option, Stream } from "effect"
import { build } from "esbuild"
import {
  collectMessages,
  expectError,
  makeTestMessage,
  waitForCondition,
  waitForConnectionState
} from "foldstream/testing"
import { Client } from "foldstream/transport"
import { WebSocketConnector } from "foldstream/websocket/client"
import { createServer, type Socket } from "node:net"
import { inspect } from "node:util"
import { WebSocket as Ws } from "ws"
import { standalone } from "./servers.ts"

/** A TCP server on loopback that leaves each socket to the test. */
const tcpServer = Effect.fnUntraced(function* (onSocket: (socket: Socket) => void) {
  const server = yield* Effect.acquireRelease(
    Effect.sync(() => createServer(onSocket)),
    (server) => Effect.sync(() => server.close())
  )
  yield* Effect.callback<void>((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void)))
  const address = server.address()
  return `127.0.0.1:${typeof address === "object" ? address?.port : address}`
})

it.live("a URL's credentials never appear in an error", () =>
  Effect.gen(function* () {
    const host = yield* tcpServer((socket) => socket.once("data", () => socket.end("HTTP/1.1 403 Forbidden\r\n\r\n")))
    const urls = [
      `ws://ada:hunter2@${host}/ws?token=hunter2`,
      `ws://${host}/#hunter2`,
      "ada:hunter2@",
      "ws://a:hunter2@"
    ]
    for (const url of urls) {
      for (const WebSocket of [undefined, Ws]) {
        const error = yield* expectError(WebSocketConnector.connect(url, { WebSocket }))
        assert.notInclude(inspect(error, { depth: 9 }) + JSON.stringify(error), "hunter2")
        if (url.includes(host)) assert.include(error.message, `Cannot connect to ws://${host}/`)
      }
    }
  })
)

it.live("an interrupted attempt closes its socket at once", () =>
  Effect.gen(function* () {
    const events: Array<string> = []
    const host = yield* tcpServer((socket) => {
      for (const event of ["data", "close", "error"]) socket.on(event, () => events.push(event))
    })
    const attempt = yield* Effect.forkChild(WebSocketConnector.connect(`ws://${host}`))
    yield* waitForCondition(() => events.includes("data"))
    yield* Fiber.interrupt(attempt)
    yield* waitForCondition(() => events.includes("close"))
  })
)

it.live("the layer connects through `ws` where there is no global WebSocket", () =>
  Effect.gen(function* () {
    const { server, url } = yield* standalone()
    yield* Effect.acquireRelease(
      Effect.sync(() => vi.stubGlobal("WebSocket", undefined)),
      () => Effect.sync(() => vi.unstubAllGlobals())
    )
    const client = yield* (yield* Client.Connector).connect(url)
    yield* server.broadcast(makeTestMessage())
    yield* collectMessages(yield* client.subscribe(), 1)
  }).pipe(Effect.provide(WebSocketConnector.layer()))
)

it.live("a socket that cannot pause is closed when too much is unread, after what it did take", () =>
  Effect.gen(function* () {
    class Unpausable extends WebSocket {}
    Object.defineProperty(Unpausable.prototype, "pause", { value: undefined })
    const { server, url } = yield* standalone()
    const client = yield* WebSocketConnector.connect(url, { WebSocket: Unpausable, limits: { unreadBytes: 2500 } })
    const { transport } = Option.getOrThrow(yield* Stream.runHead(server.connections))
    yield* Effect.replicateEffect(server.broadcast(makeTestMessage("test", "x".repeat(1000))), 10)
    yield* waitForConnectionState(client, "error")
    yield* waitForConnectionState(transport, "error")
    assert.lengthOf(yield* Stream.runCollect(yield* client.subscribe()), 3)
    assert.include((yield* expectError(transport.publish(makeTestMessage()))).message, "unreadBytes")
  })
)

it("the client entry point bundles for a browser with no server code", async () => {
  const { metafile } = await build({
    stdin: { contents: `export * from "foldstream/websocket/client"`, resolveDir: import.meta.dirname },
    conditions: ["foldstream-source"],
    format: "esm",
    bundle: true,
    write: false,
    metafile: true
  })
  const inputs = Object.values(metafile.outputs).flatMap((output) => Object.keys(output.inputs))
  assert.isTrue(inputs.some((path) => path.endsWith("WebSocketConnector.ts")))
  assert.isEmpty(
    inputs.filter((path) => /WebSocketAcceptor|node_modules\/ws\/|effect\/dist\/http\/Http(Router|Server)/.test(path))
  )
})
