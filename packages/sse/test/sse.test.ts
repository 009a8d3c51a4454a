import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Option, Scope, Stream } from "effect"
import { ApiClient } from "foldstream/client"
import { MemoryStore } from "foldstream/memory"
import { ApiServer } from "foldstream/server"
import { SseAcceptor, SseConnector } from "foldstream/sse"
import { type Client, makeTransportMessage, type Server } from "foldstream/transport"
import { WebSocketAcceptor, WebSocketConnector } from "foldstream/websocket"
import { Account, Bank, Deposit, options } from "../../server/test/bank.ts"
import { openRaw, serve, start } from "./server.ts"

const accepted = (server: Server.Transport) => Effect.map(Stream.runHead(server.connections), Option.getOrThrow)
const finalState = (transport: Client.Transport) =>
  Effect.map(Stream.runLast(transport.connectionState), Option.getOrThrow)
const idsOf = (transport: Client.Transport) =>
  Effect.flatMap(transport.subscribe(), (messages) => Stream.runCollect(Stream.map(messages, ({ id }) => id)))
const frame = (id: string) => `${JSON.stringify({ id, type: "t", payload: "" })}\n`
const large = (id: number) => makeTransportMessage(String(id), "t", "x".repeat(256 * 1024))

/** Publishes until the sender is held up, and gives the number of messages that went. */
const fill = Effect.fnUntraced(function* (sender: Client.Transport) {
  let sent = 0
  while (Option.isSome(yield* Effect.timeoutOption(sender.publish(large(sent)), "200 millis"))) {
    expect(++sent).toBeLessThan(400)
  }
  return sent
})

it.live("the opening request is the connection's metadata, and the connection's id is in no URL", () =>
  Effect.gen(function* () {
    const { server, url } = yield* start()
    const urls = new Set<string>()
    const client = yield* SseConnector.connect(`${url}?a=1`, {
      headers: { "X-Tenant": "acme" },
      fetch: (url, init) => (urls.add(url), fetch(url, init))
    })
    const { metadata, transport } = yield* accepted(server)
    yield* client.publish(large(1))
    yield* Stream.runHead(yield* transport.subscribe())
    expect(metadata).toMatchObject({ url: "/sse?a=1", headers: { "x-tenant": "acme" } })
    expect([...urls]).toEqual([`${url}?a=1`])
  })
)

it.live.each(["client", "server"])("a %s that does not read holds up its sender, and then gets everything", (reader) =>
  Effect.gen(function* () {
    const { server, url } = yield* start()
    const client = yield* SseConnector.connect(url)
    const { transport } = yield* accepted(server)
    const [from, to] = reader === "client" ? [transport, client] : [client, transport]
    const sent = yield* fill(from)
    yield* Effect.forkChild(from.publish(large(sent)))
    const ids = yield* Stream.runCollect(Stream.map(Stream.take(yield* to.subscribe(), sent + 1), ({ id }) => id))
    expect(ids).toEqual(Array.from({ length: sent + 1 }, (_, index) => String(index)))
  })
)

it.live("a client that has stopped reading does not hold up the server's shutdown", () =>
  Effect.gen(function* () {
    const scope = yield* Scope.fork(yield* Effect.scope)
    const { server, url } = yield* Scope.provide(start(), scope)
    yield* SseConnector.connect(url)
    const { transport } = yield* accepted(server)
    yield* fill(transport)
    yield* Scope.close(scope, Exit.void)
    expect(yield* finalState(transport)).toBe("disconnected")
  })
)

it.live("a frame over the limit closes the connection, and the client is told why", () =>
  Effect.gen(function* () {
    const { url } = yield* start({ limits: { frameBytes: 1000 } })
    const client = yield* SseConnector.connect(url)
    yield* client.publish(large(1))
    expect(yield* finalState(client)).toBe("error")
    expect((yield* Effect.flip(client.publish(large(2)))).message).toContain("frameBytes (1000)")
  })
)

it.live("a repeated post is delivered once, a stranger's not at all, and a gap ends the connection", () =>
  Effect.gen(function* () {
    const { server, url } = yield* start()
    const { id, post } = yield* openRaw(url)
    const { transport, clientId } = yield* accepted(server)
    const statuses = yield* Effect.promise(async () => [
      await post(1, frame("a")),
      await post(1, frame("a")),
      await post(2, frame("stranger"), clientId),
      await post(2, frame("b")),
      await post(4, frame("d"))
    ])
    expect(id).toMatch(/^[\da-f]{48}$/)
    expect(statuses).toEqual([204, 204, 404, 204, 410])
    expect(yield* idsOf(transport)).toEqual(["a", "b"])
    expect(yield* finalState(transport)).toBe("error")
  })
)

it.live("posts that reach another node end the connection, with an error that says so", () =>
  Effect.gen(function* () {
    const [one, two] = [yield* start(), yield* start()]
    const client = yield* SseConnector.connect(one.url, {
      fetch: (url, init) => fetch(init.method === "POST" ? two.url : url, init)
    })
    yield* client.publish(makeTransportMessage("1", "t", ""))
    expect(yield* finalState(client)).toBe("error")
    expect((yield* Effect.flip(client.publish(large(2)))).message).toContain("the same node")
  })
)

it.live("a refused connection names the status, and not the query", () =>
  Effect.gen(function* () {
    const { url } = yield* start()
    const { message } = yield* Effect.flip(SseConnector.connect(`${url}/nowhere?token=secret`))
    expect(message).toBe(`Cannot connect to ${url}/nowhere: the server answered with status 404`)
  })
)

it.live("only an allowed origin passes the preflight", () =>
  Effect.gen(function* () {
    const { url } = yield* start({ allowedOrigins: ["https://app.test"] })
    const allowed = (origin: string) =>
      Effect.map(
        Effect.promise(() => fetch(url, { method: "OPTIONS", headers: { origin } })),
        ({ headers }) => headers.get("access-control-allow-origin")
      )
    expect(yield* allowed("https://app.test")).toBe("https://app.test")
    expect(yield* allowed("https://other.test")).toBeNull()
  })
)

it.live("the typed client holds a hundred subscriptions on one connection, beside a WebSocket client", () =>
  Effect.gen(function* () {
    const { origin } = yield* serve(
      Layer.mergeAll(
        Layer.provide(ApiServer.layerTransport(), SseAcceptor.layerRoute({ path: "/sse" })),
        Layer.provide(ApiServer.layerTransport(), WebSocketAcceptor.layerRoute({ path: "/ws" }))
      ).pipe(Layer.provide(ApiServer.layerWithoutTransport(Bank, options)), Layer.provide(MemoryStore.layer()))
    )
    let opened = 0
    const counting = SseConnector.layer({
      fetch: (url, init) => ((opened += Number(init.method !== "POST")), fetch(url, init))
    })
    const admin = { credentials: () => Effect.succeed("admin-token") }
    const overSse = yield* Effect.provide(ApiClient.make(Bank, `${origin}/sse`, admin), counting)
    const overWs = yield* Effect.provide(ApiClient.make(Bank, `${origin}/ws`, admin), WebSocketConnector.layer())

    const amounts = Array.from({ length: 100 }, (_, index) => index)
    const all = { concurrency: "unbounded" } as const
    const first = (amount: number) => Stream.runHead(overSse.subscribe(Account, `a${amount}`))
    const seen = yield* Effect.forkChild(Effect.forEach(amounts, first, all))
    const deposit = (amount: number) => (amount % 2 ? overSse : overWs).send(Deposit, { account: `a${amount}`, amount })
    yield* Effect.forEach(amounts, deposit, all)

    expect((yield* Fiber.join(seen)).map((event) => Option.getOrThrow(event).data.amount)).toEqual(amounts)
    expect(opened).toBe(1)
  })
)
