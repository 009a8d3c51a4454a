/** Today's server on a known history, and ways to talk to it that use none of Foldstream's client code. */
import { NodeHttpServer } from "@effect/platform-node"
import { Clock, Effect, Layer, Queue } from "effect"
import { HttpRouter } from "effect/http"
import { TestClock } from "effect/testing"
import { Api, EventStore, Personal } from "foldstream"
import { MemoryBroadcaster } from "foldstream/channels"
import { MemoryStore } from "foldstream/memory"
import { ApiRoutes, ApiServer } from "foldstream/server"
import { WebSocketAcceptor } from "foldstream/websocket"
import { once } from "node:events"
import { createServer } from "node:http"
import { Account, authenticate, Balances, Bank, Chat, Deposited, handlers, Opened } from "../bank.ts"
import { importText, originOf } from "../support.ts"

export const LiveBank = Api.make({ ...Bank, channels: [Chat] })

const idOf = (number: number) => `00000000-0000-4000-8000-${String(number).padStart(12, "0")}`
export const historyTime = "2020-02-29T12:00:00.123Z"
const history = [
  { stream: "account-ada", type: "Deposited", data: { amount: 100, note: "\0 \ud800 🎭" }, tags: ["size:large"] },
  { stream: "account-ada", type: "Withdrawn", data: { cents: 300 }, metadata: { private: true } },
  { stream: "account-bob", type: "Deposited", data: { amount: 5 } }
].map((event, index) => JSON.stringify({ ...event, id: idOf(index + 1), recordedAt: historyTime }))

const writeHistory = Effect.gen(function* () {
  yield* importText(history.join("\n"))
  const events = ["cy", "eve"].map((id, at) =>
    Opened.make({ owner: Personal.make(id, `Dr ${id}`) }, { id: idOf(at + 4) })
  )
  yield* (yield* EventStore).append({ stream: "account-joint", expectedVersion: 0, events })
  yield* Personal.forget("eve")
})

/** With `frozen`, the server's time passes only in `fallSilent`. */
export const startServer = Effect.fnUntraced(function* (frozen = false) {
  const store = yield* Layer.build(Layer.fresh(MemoryStore.layer()))
  yield* Effect.provide(writeHistory, store)
  const server = ApiServer.layer(LiveBank, {
    handlers: {
      ...handlers,
      // With ids that do not vary, neither do cursors.
      Deposit: ({ account, amount }) =>
        Account.transact(account, ({ balance }) => Effect.succeed([Deposited.make({ amount }, { id: idOf(balance) })]))
    },
    authenticate,
    authorize: (_, request) => Effect.succeed(request._tag !== "Stream" || request.id !== "bob"),
    limits: { helloTimeout: "10 seconds", heartbeat: "10 seconds" },
    runProjections: false
  }).pipe(Layer.provide(WebSocketAcceptor.layerRoute({ path: "/ws" })))
  yield* Effect.provide(
    Effect.andThen(Layer.build(Layer.fresh(Balances.layer)), Balances.get("ada", { atLeast: 5 })),
    store
  )

  const clock = yield* TestClock.make()
  const context = yield* HttpRouter.serve(Layer.provideMerge(ApiRoutes.layer(), server), {
    disableLogger: true,
    disableListenLog: true
  }).pipe(
    Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
    Layer.provide(MemoryBroadcaster.layer()),
    Layer.fresh,
    Layer.build,
    Effect.provide(store),
    Effect.provideService(Clock.Clock, frozen ? clock : yield* Clock.Clock)
  )
  return { origin: originOf(context), fallSilent: clock.adjust("25 seconds") }
})

export const connect = Effect.fnUntraced(function* (origin: string) {
  const frames = yield* Queue.unbounded<string>()
  const socket = yield* Effect.acquireRelease(
    Effect.sync(() => new WebSocket(`${origin.replace("http", "ws")}/ws`)),
    (socket) => Effect.sync(() => socket.close())
  )
  socket.addEventListener("message", ({ data }) => Queue.offerUnsafe(frames, data))
  yield* Effect.promise(() => once(socket, "open"))
  const unread: Array<string> = []
  return {
    unread,
    send: (frame: string) => socket.send(frame),
    /** Only the frames of one id have an order. */
    next: Effect.fnUntraced(function* (id: string) {
      while (true) {
        const index = unread.findIndex((frame) => JSON.parse(frame).id === id)
        if (index !== -1) return unread.splice(index, 1)[0]!
        const silence = () => Effect.die(new Error(`No frame came with the id "${id}". Unread: ${unread.join("\n")}`))
        unread.push(yield* Effect.timeoutOrElse(Queue.take(frames), { duration: "10 seconds", orElse: silence }))
      }
    })
  }
})

export interface Request {
  readonly method: string
  readonly path: string
  readonly headers: Readonly<Record<string, string>>
  readonly body?: string
}

/** Of an event stream, the fields of its first message that has data. */
const firstMessage = async (response: Response) => {
  let text = ""
  for await (const chunk of response.body!.pipeThrough(new TextDecoderStream())) {
    const message = (text += chunk)
      .split("\n\n")
      .slice(0, -1)
      .find((block) => /^data:/m.test(block))
    if (message === undefined) continue
    const fields = Object.fromEntries(Array.from(message.matchAll(/^(\w+): ?(.*)$/gm), (line) => line.slice(1)))
    return { event: "message", ...fields, data: JSON.parse(fields.data) }
  }
}

export const exchange = (origin: string, { path, ...request }: Request) =>
  Effect.promise(async () => {
    const response = await fetch(origin + path, request)
    const type = response.headers.get("content-type")?.split(";")[0]
    const body: unknown = await (type === "text/event-stream" ? firstMessage(response) : response.json())
    return { status: response.status, type, body }
  })
