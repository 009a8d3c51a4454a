import { describe, expect, expectTypeOf, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Latch, Layer, Metric, Queue, Schema, Scope, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Api, Broadcaster, Channel, Delivery, type EventStore, Metadata, Middleware, StoreError } from "foldstream"
import { MemoryBroadcaster, Relay } from "foldstream/channels"
import { ApiClient, PromiseClient } from "foldstream/client"
import { Access, ApiServer } from "foldstream/server"
import { waitForCondition } from "foldstream/testing"
import { WebSocketConnector } from "foldstream/websocket"
import { z } from "zod"
import { behindProxy } from "../../channels/test/proxy.ts"
import { Chat, LiveBank } from "./bank.ts"
import { startBank } from "./harness.ts"

const take = <A, E>(stream: Stream.Stream<A, E>, count: number) => Stream.runCollect(Stream.take(stream, count))
const inMemory = Effect.provide(MemoryBroadcaster.layer())
const counted = (id: string, label: string) =>
  Effect.map(Metric.snapshot, (all) =>
    all.find((one) => one.id === id && Object.values(one.attributes ?? {}).includes(label))
  ).pipe(Effect.map((found) => found?.state))
const freshMetrics = Effect.provideServiceEffect(
  Metric.MetricRegistry,
  Effect.sync(() => new Map())
)

describe("typed channels", () => {
  const Moved = Channel.make("moved", { message: { at: Schema.Date, by: Schema.Int }, member: { seat: Schema.Int } })
  const Zod = Channel.make("moved-zod", { message: z.object({ text: z.string().transform((text) => text.length) }) })
  const move = { at: new Date(5), by: 1 }

  it.effect("data is checked on the way out and decoded on the way in, by either kind of schema, with metadata", () =>
    Effect.gen(function* () {
      const [moves, texts] = [yield* Channel.subscribe(Moved, { prefix: "" }), yield* Channel.subscribe(Zod, "a")]
      expect(yield* Effect.flip(Channel.publish(Moved, "a", { ...move, by: 0.5 }))).toMatchObject({ field: "data.by" })
      // @ts-expect-error The text must be a string.
      expect(yield* Effect.flip(Channel.publish(Zod, "a", { text: 1 }))).toMatchObject({ field: "data.text" })
      yield* Channel.publish(Zod, "a", { text: "four" })
      yield* Channel.publish(Moved, "a/b", move).pipe(Metadata.annotate({ tenant: "t" }))
      expect(yield* take(moves, 1)).toMatchObject([{ channelId: "a/b", data: move, metadata: { tenant: "t" } }])
      expect((yield* take(texts, 1))[0]!.data.text satisfies number).toBe(4)
    }).pipe(inMemory)
  )

  it.effect("an invalid message or member, and a loss, are counted and end nothing", () =>
    Effect.gen(function* () {
      const { publish, presence } = yield* Broadcaster
      const moves = yield* Channel.subscribe(Moved, "a", { bufferMessages: 3 })
      yield* Channel.publish(Moved, "a", move)
      yield* publish(Channel.nameOf(Moved, "a"), "not JSON")
      yield* Channel.publish(Channel.make("moved", { message: Schema.String }), "a", "of another shape")
      yield* Channel.publish(Moved, "a", move)
      expect(yield* take(moves, 1)).toMatchObject([{ data: move, missed: 1 }])
      const { changes } = yield* Channel.watch(Moved, "a")
      yield* Effect.scoped(presence.join(Channel.nameOf(Moved, "a"), { id: "odd", data: "{" }))
      yield* Channel.join(Moved, "a", { id: "ada", data: { seat: 1 } })
      expect(yield* take(changes, 1)).toMatchObject([{ _tag: "Joined", id: "ada", data: { seat: 1 } }])
      expect(yield* counted("foldstream_channel_invalid_total", "moved")).toMatchObject({ count: 3 })
      expect(yield* counted("foldstream_broadcast_losses_total", "behind")).toMatchObject({ count: 1 })
    }).pipe(inMemory, freshMetrics)
  )

  it.effect("a handler has a reactor's delivery, middleware and causation, and outlives its failures", () =>
    Effect.gen(function* () {
      const seen = yield* Queue.unbounded<unknown>()
      const handlers = Channel.layer(
        "mover",
        Moved,
        Effect.fnUntraced(function* ({ by }, { id }) {
          if (by === 0) return yield* Effect.die("broken")
          const { causationId, tenant } = yield* Metadata.current
          yield* Queue.offer(seen, { ...(yield* Delivery), caused: causationId === id, tenant })
        }),
        { middleware: (handle) => handle.pipe(Middleware.logging, Middleware.timing) }
      )
      expectTypeOf<Layer.Services<typeof handlers>>().toEqualTypeOf<Broadcaster>()
      yield* Layer.build(handlers)
      for (const by of [0, 1])
        yield* Channel.publish(Moved, "a", { ...move, by }).pipe(Metadata.annotate({ tenant: 7 }))
      expect(yield* Queue.take(seen)).toMatchObject({
        handler: "mover",
        type: "moved",
        key: "a",
        caused: true,
        tenant: 7
      })
      expect(yield* counted("foldstream_channel_failures_total", "mover")).toMatchObject({ count: 1 })
    }).pipe(inMemory, freshMetrics)
  )
})

describe("presence", () => {
  /** Two nodes. What the first sends while `link.up` is false is lost, and nobody is told. */
  const twoNodes = Effect.gen(function* () {
    const relay = Relay.inMemory()
    const link = { up: true, lost: 0 }
    const send = (frame: string) => (link.up ? relay.send(frame) : Effect.asVoid(Effect.sync(() => link.lost++)))
    const [lossy, other] = [yield* Relay.toBroadcaster({ ...relay, send }), yield* Relay.toBroadcaster(relay)]
    const ids = Effect.map(other.presence.members("room"), (members) => members.map(({ id }) => id).join())
    const sees = (expected: string) => TestClock.withLive(waitForCondition(Effect.map(ids, (now) => now === expected)))
    return { link, lossy, other, ids, sees }
  })

  it.effect("a lost join and a lost leave are made good by the next heartbeat", () =>
    Effect.gen(function* () {
      const { link, lossy, sees } = yield* twoNodes
      const visit = yield* Scope.make()
      yield* Scope.provide(lossy.presence.join("room", { id: "ada" }), visit)
      yield* sees("ada")
      link.up = false
      yield* Scope.close(visit, Exit.void)
      yield* lossy.presence.join("room", { id: "bob" })
      yield* TestClock.withLive(waitForCondition(() => link.lost > 0))
      link.up = true
      yield* TestClock.adjust("3 seconds")
      yield* sees("bob")
    })
  )

  it.effect("the members of a silent node are cleared, and come back if it does", () =>
    Effect.gen(function* () {
      const { link, lossy, other, ids, sees } = yield* twoNodes
      yield* lossy.presence.join("room", { id: "ada" })
      yield* sees("ada")
      const { changes } = yield* other.presence.watch("room")
      link.up = false
      yield* TestClock.adjust("12 seconds")
      expect(yield* ids).toBe("ada")
      yield* TestClock.adjust("3 seconds")
      expect(yield* take(changes, 2)).toMatchObject([{ _tag: "Left", id: "ada", local: false }, { _tag: "Vacated" }])
      link.up = true
      yield* TestClock.adjust("3 seconds")
      yield* sees("ada")
    })
  )

  it.effect("a node that stops says so before its connection closes", () =>
    Effect.gen(function* () {
      const relay = Relay.inMemory()
      let open = true
      const closing: Relay.Relay = {
        send: (frame) => (open ? relay.send(frame) : Effect.void),
        listen: (listener) =>
          Effect.andThen(
            relay.listen(listener),
            Effect.addFinalizer(() => Effect.sync(() => (open = false)))
          )
      }
      const { changes } = yield* (yield* Relay.toBroadcaster(relay)).presence.watch("room")
      const life = yield* Scope.make()
      yield* (yield* Scope.provide(Relay.toBroadcaster(closing), life)).presence.join("room", { id: "ada" })
      yield* take(changes, 2)
      yield* Scope.close(life, Exit.void)
      expect(yield* take(changes, 1)).toMatchObject([{ _tag: "Left", id: "ada" }])
    })
  )

  it.effect("a watcher that is behind skips only what cancels out, and joins have a limit", () =>
    Effect.gen(function* () {
      const { presence } = yield* MemoryBroadcaster.make({ limits: { bufferMessages: 4, joins: 2 } })
      const { changes } = yield* presence.watch("room")
      yield* presence.join("room", { id: "ada" })
      for (let id = 0; id < 1000; id++) yield* Effect.scoped(presence.join("room", { id: `${id}` }))
      yield* presence.join("room", { id: "bob" })
      expect(yield* Effect.flip(presence.join("room", { id: "cy" }))).toMatchObject({ limit: "joins" })
      const told = (yield* take(Stream.chunks(changes), 1)).flat()
      const present = new Set<string>()
      for (const change of told) if ("id" in change) present[change._tag === "Joined" ? "add" : "delete"](change.id)
      expect([...present]).toEqual(["ada", "bob"])
      expect(told.length).toBeLessThan(10)
    })
  )

  it.live("what waits for a stalled relay is bounded, and a foreign frame ends nothing", () =>
    Effect.gen(function* () {
      const relay = Relay.inMemory()
      const stall = Latch.makeUnsafe()
      const node = yield* Relay.toBroadcaster({ ...relay, send: () => stall.await }, { limits: { bufferLength: 10 } })
      yield* Effect.addFinalizer(() => stall.open)
      const messages = yield* node.subscribe("room")
      yield* Effect.forkChild(node.publish("room", "0123456789"), { startImmediately: true })
      expect(yield* Effect.flip(node.publish("room", ""))).toMatchObject({ reason: "Overloaded" })
      yield* relay.send("[1]")
      yield* (yield* Relay.toBroadcaster(relay)).publish("room", "fine")
      expect(yield* take(messages, 1)).toMatchObject([{ payload: "fine" }])
    })
  )
})

describe("channels for clients", () => {
  /** Starts listening, and gives the fiber once the server has confirmed it. */
  const listening = Effect.fnUntraced(function* (
    client: ApiClient.ApiClient<typeof LiveBank>,
    select: Channel.Selector,
    count: number
  ) {
    const starts = { count: 0 }
    const fiber = yield* Effect.forkScoped(
      take(client.listen(Chat, select, { onListening: () => starts.count++ }), count)
    )
    yield* waitForCondition(() => starts.count === 1)
    return { starts, heard: Fiber.join(fiber) }
  })

  it("a server needs a Broadcaster exactly if its API lists a channel", () => {
    const options = { handlers: {}, authenticate: Access.anonymous, authorize: Access.allowAll }
    const plain = ApiServer.layerWithoutTransport(Api.make({}), options)
    const live = ApiServer.layerWithoutTransport(Api.make({ channels: [Chat] }), options)
    expectTypeOf<Layer.Services<typeof plain>>().toEqualTypeOf<EventStore>()
    expectTypeOf<Layer.Services<typeof live>>().toEqualTypeOf<EventStore | Broadcaster>()
  })

  it.live("a client hears what others publish and who sent it, and by prefix only what it may read", () =>
    Effect.gen(function* () {
      const bank = yield* startBank()
      const [ada, admin] = [yield* bank.client("ada"), yield* bank.client("admin")]
      const [own, all] = [yield* listening(ada, { prefix: "" }, 1), yield* listening(admin, { prefix: "" }, 2)]
      yield* admin.publish(Chat, "bob", { text: "secret" })
      expect(yield* Effect.flip(ada.publish(Chat, "bob", { text: "hi" }))).toMatchObject({ code: "Forbidden" })
      expect(yield* Effect.flip(ada.publish(Chat, "ada", { text: "" }))).toMatchObject({ field: "data.text" })
      const large = { text: "x".repeat(1024 * 1024) }
      expect(yield* Effect.flip(ada.publish(Chat, "ada", large))).toMatchObject({ code: "LimitExceeded" })
      yield* admin.publish(Chat, "ada", { text: "hello" })
      expect(yield* own.heard).toEqual([{ channelId: "ada", data: { text: "hello" }, from: "admin", missed: 0 }])
      expect((yield* all.heard).map(({ channelId }) => channelId)).toEqual(["bob", "ada"])
    })
  )

  it.live("a message that does not fit the client's own definition is skipped, and ends nothing", () =>
    Effect.gen(function* () {
      const Strict = Channel.make("chat", { message: { text: Schema.Literal("fits") } })
      const bank = yield* startBank()
      const client = yield* ApiClient.make(Api.make({ channels: [Strict] }), bank.url, {
        credentials: () => Effect.succeed("ada-token")
      }).pipe(Effect.provide(WebSocketConnector.layer()))
      const live = Latch.makeUnsafe()
      const heard = yield* Effect.forkChild(
        take(client.listen(Strict, "ada", { onListening: () => live.openUnsafe() }), 1)
      )
      yield* live.await
      for (const text of ["does not", "fits"]) yield* bank.withBroadcaster(Channel.publish(Chat, "ada", { text }))
      expect(yield* Fiber.join(heard)).toMatchObject([{ data: { text: "fits" } }])
    })
  )

  it.live("joining and publishing need permissions of their own", () =>
    Effect.gen(function* () {
      const bank = yield* startBank({ authorize: (_, request) => Effect.succeed(request._tag === "Channel") })
      const ada = yield* bank.client("ada")
      expect(yield* Effect.flip(take(ada.join(Chat, "ada", { mood: "" }), 1))).toMatchObject({ code: "Forbidden" })
      expect(yield* Effect.flip(ada.publish(Chat, "ada", { text: "hi" }))).toMatchObject({ code: "Forbidden" })
      expect(yield* take(ada.members(Chat, "ada"), 1)).toEqual([[]])
    })
  )

  it.live("a client that gives no credit has a bounded buffer, and is told what it missed", () =>
    Effect.gen(function* () {
      const bank = yield* startBank({ limits: { channelBuffer: 1000 } })
      const raw = yield* Effect.tap(bank.raw, (raw) => raw.hello("ada"))
      yield* raw.ask("1", "listen", { channel: "chat", select: "ada", credit: 1 })
      for (let at = 0; at < 100; at++) yield* bank.withBroadcaster(Channel.publish(Chat, "ada", { text: `${at}` }))
      const { items } = (yield* raw.ask("1", "credit", { credit: 1 })).payload
      expect(items.length).toBeLessThan(20)
      expect(items[0].missed + items.length).toBe(100)
      expect(items.at(-1).data).toEqual({ text: "99" })
    })
  )

  it.live("a list of members that takes several messages arrives as one", () =>
    Effect.gen(function* () {
      const bank = yield* startBank()
      const data = { mood: "x".repeat(10_000) }
      for (let id = 0; id < 60; id++) yield* bank.withBroadcaster(Channel.join(Chat, "ada", { id: `${id}`, data }))
      expect((yield* take((yield* bank.client("ada")).members(Chat, "ada"), 1))[0]).toHaveLength(60)
    })
  )

  it.live("after a lost connection a client has left, then listens and is a member again", () =>
    Effect.gen(function* () {
      const bank = yield* startBank()
      const { url, sever } = yield* behindProxy(bank.url)
      const ada = yield* ApiClient.make(LiveBank, url, { credentials: () => Effect.succeed("ada-token") }).pipe(
        Effect.provide(WebSocketConnector.layer())
      )
      const admin = yield* bank.client("admin")
      const lists = yield* Stream.toQueue(admin.members(Chat, "ada"), { capacity: 16 })
      expect(yield* Queue.take(lists)).toEqual([])
      yield* Effect.forkScoped(Stream.runDrain(ada.join(Chat, "ada", { mood: "fine" })))
      expect(yield* Queue.take(lists)).toEqual([{ id: "ada", data: { mood: "fine" } }])
      const { starts, heard } = yield* listening(ada, "ada", 1)

      const restore = yield* sever
      expect(yield* Queue.take(lists)).toEqual([])
      yield* admin.publish(Chat, "ada", { text: "lost" })
      yield* restore
      expect(yield* Queue.take(lists)).toEqual([{ id: "ada", data: { mood: "fine" } }])
      yield* waitForCondition(() => starts.count === 2)
      yield* admin.publish(Chat, "ada", { text: "back" })
      expect(yield* heard).toMatchObject([{ data: { text: "back" } }])
    })
  )

  it.live("a publish that fails is not sent again", () =>
    Effect.gen(function* () {
      let asked = 0
      const down = new StoreError({ reason: "Unavailable", message: "down" })
      const bank = yield* startBank({ authorize: () => Effect.suspend(() => (asked++, Effect.fail(down))) })
      const refusal = yield* Effect.flip((yield* bank.client("ada")).publish(Chat, "ada", { text: "hi" }))
      expect([refusal.code, asked]).toEqual(["Unavailable", 1])
    })
  )

  it.live("the Promise client publishes, listens and joins", () =>
    Effect.flatMap(startBank(), ({ url }) =>
      Effect.promise(async () => {
        const options = { connector: WebSocketConnector.layer(), credentials: () => "ada-token" }
        await using client = await PromiseClient.connect(LiveBank, url, options)
        const onListening = () => void client.publish(Chat, "ada", { text: "echo" }).catch(() => {})
        const first = async <A>(values: AsyncIterable<A>) => (await values[Symbol.asyncIterator]().next()).value
        expect(await first(client.listen(Chat, "ada", { onListening }))).toMatchObject({ data: { text: "echo" } })
        const ada = [{ id: "ada", data: { mood: "fine" } }]
        expect(await first(client.join(Chat, "ada", { mood: "fine" }))).toEqual(ada)
        expect(await first(client.members(Chat, "ada"))).toEqual(ada)
      })
    )
  )
})
