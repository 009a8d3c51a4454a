import { Effect, Layer, Redacted, Schedule, Schema } from "effect"
import { Broadcaster, DeadLetters, Event, EventStore } from "foldstream"
import { Relay } from "foldstream/channels"
import { MemoryStore } from "foldstream/memory"
import { PusherBridge, PusherServer } from "foldstream/pusher"
import { waitForCondition } from "foldstream/testing"
import { createHash, createHmac } from "node:crypto"
import { describe, expect, it } from "vitest"
import { problemWithRequest } from "../src/internal/signatures.ts"
import { backend, bare, browser, credentials, query, same } from "./clients.ts"
import { libraryCases } from "./libraries.ts"
import { app, receiver, startNode, twoNodes } from "./nodes.ts"

const oneNode = async (limits?: PusherServer.Options["limits"]) => (await startNode(Relay.inMemory(), { limits })).port

describe("the real libraries", () => {
  for (const [name, run] of Object.entries(libraryCases)) it(name, async () => run(...(await twoNodes())))
})

describe("a connection", () => {
  it("is refused with the protocol's code for a wrong key or version, or a full node", async () => {
    const port = await oneNode({ connections: 1 })
    const first = await bare(port)
    const paths = {
      "other?protocol=7": 4001,
      "test-key?protocol=x": 4006,
      "test-key?protocol=3": 4007,
      "test-key": 4008,
      "test-key?protocol=7": 4100
    }
    for (const [path, code] of Object.entries(paths)) {
      const client = await bare(port, `/app/${path}`)
      expect([await client.closed, ...client.errors()]).toEqual([code, code])
    }
    first.socket.close()
    await same(async () => (await bare(port)).errors(), [])
  })

  it("gets a pong for its ping", async () => {
    const client = await bare(await oneNode())
    client.send("pusher:ping", {})
    await same(() => client.named("pusher:pong").length, 1)
  })

  it("is pinged when silent, and closed with 4201 once it does not answer", async () => {
    const client = await bare(await oneNode({ activityTimeout: 20, pongTimeout: 400 }))
    await same(() => client.named("pusher:ping").length, 1)
    client.send("pusher:pong", {})
    expect(await client.closed).toBe(4201)
    expect(client.named("pusher:ping").length).toBe(2)
  })

  it("is told to reconnect when its node stops, and its member leaves", async () => {
    const relay = Relay.inMemory()
    const [one, two] = [await startNode(relay), await startNode(relay)]
    const client = await bare(one.port)
    await client.join("presence-a")
    await same(() => query(two.port, "/channels"), { channels: { "presence-a": {} } })
    await one.stop()
    expect(await client.closed).toBe(4200)
    await same(() => query(two.port, "/channels"), { channels: {} })
  })

  it("gets frames of every length whole, once however often it subscribes", async () => {
    const port = await oneNode({ eventBytes: 100_000 })
    const client = await bare(port)
    client.subscribe("a")
    await client.join("a")
    const overhead = JSON.stringify({ event: "n", channel: "a", data: "" }).length
    const batch = [125, 126, 65_535, 65_536].map((length) => ({
      channel: "a",
      name: "n",
      data: "x".repeat(length - overhead)
    }))
    await backend(port).triggerBatch(batch)
    await same(
      () => client.named("n").map(({ data }) => data),
      batch.map(({ data }) => data)
    )
  })
})

describe("bad input", () => {
  it("a signature is good only for its secret, socket, channel and member", async () => {
    const port = await oneNode()
    const forger = browser(port, "eve", backend(port, { secret: "wrong" }))
    await expect(forger.join("private-a")).rejects.toMatchObject({ type: "AuthError", status: 401 })
    expect(forger.errors).toEqual([4009])

    const client = await bare(port)
    const signer = backend(port)
    const attempts = [
      { channel: "private-encrypted-a" },
      { channel: "private-a", auth: "é" },
      { channel: "private-a", ...signer.authorizeChannel("1.1", "private-a") },
      { channel: "private-a", ...signer.authorizeChannel(client.id, "private-b") },
      { channel: "presence-a", ...signer.authorizeChannel(client.id, "presence-a") },
      {
        channel: "presence-a",
        ...signer.authorizeChannel(client.id, "presence-a", { user_id: "eve" }),
        channel_data: '{"user_id":"ada"}'
      }
    ]
    for (const attempt of attempts) client.send("pusher:subscribe", attempt)
    await same(
      client.errors,
      attempts.map(() => 4009)
    )
    expect(await query(port, "/channels")).toEqual({ channels: {} })
  })

  it("a bad message gets an error, reaches nobody, and leaves its connection usable", async () => {
    const port = await oneNode()
    const [client, other] = [await bare(port), await bare(port)]
    for (const channel of ["open", "private-a", "private-encrypted-a"])
      await Promise.all([client.join(channel), other.join(channel)])
    await other.join("private-b")
    client.socket.send("{")
    client.socket.send(Buffer.from([1, 2]))
    client.send("pusher:subscribe", 5)
    client.send("update", {}, "private-a")
    for (const channel of ["a b", "", "#events", "x".repeat(201)]) client.send("pusher:subscribe", { channel })
    client.send("client-x", "é".repeat(5121), "private-a")
    client.send("client-x", "x".repeat(1_000_000), "private-a")
    client.send("client-x", {}, "open")
    client.send("client-x", {}, "private-encrypted-a")
    client.send("client-x", {}, "private-b")
    client.send("client-x", "fine", "private-a")
    await same(client.errors, [null, null, null, null, 4005, 4005, 4005, 4005, 4301, 4301, 4301, 4301, 4009])
    await same(() => other.named("client-x"), [{ event: "client-x", channel: "private-a", data: "fine" }])
  })

  it("a flood is refused with 4301 and then closed with 4100, and others carry on", async () => {
    const port = await oneNode({ clientEventsPerSecond: 1, messagesPerSecond: 5, channelsPerConnection: 5 })
    const [flooder, other] = [await bare(port), await bare(port)]
    await Promise.all([flooder.join("private-a"), other.join("private-a")])
    for (let n = 0; n < 300; n++) flooder.send("client-x", n, "private-a")
    expect(await flooder.closed).toBe(4100)
    expect(new Set(flooder.errors())).toEqual(new Set([4301, 4100]))
    await backend(port).trigger("private-a", "after", {})
    await same(() => other.named("after").length, 1)
    expect(other.named("client-x").length).toBe(1)
    expect(other.errors()).toEqual([])
  })

  it("a client that stops reading is dropped, and one that reads gets everything", async () => {
    const limits = { unsentBytes: 1_000_000, eventBytes: 500_000 }
    const { port, broadcaster } = await startNode(Relay.inMemory(), { limits })
    const [stalled, reader] = [await bare(port), await bare(port)]
    await Promise.all([stalled.join("a"), reader.join("a")])
    stalled.socket.pause()
    const send = PusherServer.trigger({ ...app, limits }, { channels: ["a"], name: "n", data: "x".repeat(500_000) })
    for (
      let sent = 1;
      (await query(port, "/channels/a", { info: "subscription_count" })).subscription_count === 2;
      sent++
    ) {
      expect(sent).toBeLessThan(200)
      await Effect.runPromise(Effect.provideService(send, Broadcaster, broadcaster))
      await same(() => reader.named("n").length, sent)
    }
    expect(reader.socket.readyState).toBe(reader.socket.OPEN)
  })

  it("a subscription past a limit is refused, but not a member's second connection to a full channel", async () => {
    const port = await oneNode({ membersPerChannel: 1, channelsPerConnection: 1 })
    const [ada, again] = [await bare(port), await bare(port)]
    await ada.join("presence-a", "ada")
    ada.subscribe("b")
    again.subscribe("presence-a", "bob")
    await again.join("presence-a", "ada")
    await same(() => [ada.errors(), again.errors()], [[4004], [4004]])
  })

  it("options that cannot work fail the layer by name", async () => {
    const start = (options: Partial<PusherServer.Options>) => startNode(Relay.inMemory(), options)
    await expect(start({ secret: Redacted.make("") })).rejects.toThrow("Pusher secret")
    await expect(start({ key: "a/b" })).rejects.toThrow("Pusher key")
    await expect(start({ limits: { pongTimeout: 0 } })).rejects.toThrow("limits.pongTimeout")
    await expect(start({ webhook: { url: "nowhere" } })).rejects.toThrow("webhook URL")
  })
})

describe("the HTTP API", () => {
  it("accepts the worked example of Pusher's reference for 600 seconds either way", () => {
    const example = { id: "3", key: "278d425bdf160c739803", secret: Redacted.make("7ad3773142a6692b25b8") }
    const query = new URLSearchParams({
      auth_key: example.key,
      auth_timestamp: "1353088179",
      auth_version: "1.0",
      body_md5: "ec365a775a4cd0599faeb73354201b6f",
      auth_signature: "da454824c97ba181a32ccc17a72625ba02771f50b50e1e7430e47a1f3f457e6c"
    })
    const accepted = (skew: number) =>
      problemWithRequest(example, { method: "POST", path: "/apps/3/events", query }, (1353088179 + skew) * 1000) ===
      undefined
    expect([-601, -600, 0, 600, 601].map(accepted)).toEqual([false, true, true, true, false])
  })

  it("refuses a stale, forged, altered, oversized or invalid request, and publishes nothing of it", async () => {
    const port = await oneNode()
    const client = await bare(port)
    await client.join("a")
    const good = { name: "n", channel: "a", data: "good" }
    const post = async (
      value: unknown,
      { age = 0, secret = credentials.secret, hashed = value, path = "/apps/42/events" } = {}
    ) => {
      const md5 = hashed === null ? "" : `&body_md5=${createHash("md5").update(JSON.stringify(hashed)).digest("hex")}`
      const signed = `auth_key=${credentials.key}&auth_timestamp=${Math.floor(Date.now() / 1000) - age}&auth_version=1.0${md5}`
      const signature = createHmac("sha256", secret).update(`POST\n${path}\n${signed}`).digest("hex")
      const url = `http://127.0.0.1:${port}${path}?${signed}&auth_signature=${signature}`
      const response = await fetch(url, { method: "POST", body: JSON.stringify(value) })
      return `${response.status} ${await response.text()}`
    }
    const batch = { path: "/apps/42/batch_events" }
    expect(await post(good, { age: 700 })).toMatch(/^401 auth_timestamp/)
    expect(await post(good, { secret: "wrong" })).toMatch(/^401 auth_signature/)
    expect(await post(good, { hashed: { ...good, data: "other" } })).toMatch(/^401 body_md5/)
    expect(await post(good, { hashed: null })).toMatch(/^401 body_md5/)
    expect(await post(good, { path: "/apps/43/events" })).toMatch(/^404/)
    expect(await post({ ...good, data: "x".repeat(10_241) })).toMatch(/^413 .*eventBytes/)
    expect(await post({ ...good, data: {} })).toMatch(/^400 .*data/s)
    expect(await post({ ...good, channel: "a b" })).toMatch(/^400 Invalid channel/)
    expect(await post({ ...good, name: "pusher_internal:member_added" })).toMatch(/^400 Invalid name/)
    expect(await post({ ...good, socket_id: "me" })).toMatch(/^400 Invalid socket_id/)
    expect(await post({ ...good, channel: "private-encrypted-a" })).toMatch(/^400 .*ciphertext/)
    expect(await post({ batch: [good, { ...good, channel: "" }] }, batch)).toMatch(/^400/)
    expect(await post({ batch: Array.from({ length: 11 }, () => good) }, batch)).toMatch(/^400 .*eventsPerBatch/)
    expect(await post({ ...good, data: "last" })).toBe("200 {}")
    await same(() => client.named("n").map(({ data }) => data), ["last"])
    expect(await post({ ...good, data: "x".repeat(700_000) })).toMatch(/^413 The body/)
  })

  it("answers for channels of any valid name, and keeps users to presence channels", async () => {
    const port = await oneNode()
    const long = `a=@,.;${"x".repeat(194)}`
    await (await bare(port)).join(long)
    expect(await query(port, `/channels/${long}`)).toEqual({ occupied: true })
    expect(await query(port, "/channels/empty")).toEqual({ occupied: false })
    const info = "subscription_count,user_count"
    expect(await (await backend(port).trigger([long, "presence-a"], "n", {}, { info })).json()).toEqual({
      channels: { [long]: { subscription_count: 1 }, "presence-a": { subscription_count: 0, user_count: 0 } }
    })
    const batch = [
      { channel: long, name: "n", data: 1, info },
      { channel: long, name: "n", data: 2 }
    ]
    expect(await (await backend(port).triggerBatch(batch)).json()).toEqual({ batch: [{ subscription_count: 1 }, {}] })
    for (const path of ["/channels", "/channels/a", "/channels/a/users"]) {
      await expect(query(port, path, { info: "user_count" })).rejects.toMatchObject({ status: 400 })
    }
  })
})

describe("webhooks", () => {
  it("each is signed and sent once, also when clients of two nodes come and go together", async () => {
    const { events, seen, webhook } = await receiver(1)
    const [one, two] = await twoNodes({ webhook: { ...webhook, retry: Schedule.recurs(1) } })
    const tabs = [await bare(one), await bare(two)]
    await Promise.all(tabs.map(({ join }) => join("presence-a", "ada")))
    const expected = ["channel_occupied presence-a", "member_added presence-a ada"]
    await same(seen, expected)
    tabs[1]!.send("client-x", { n: 1 }, "presence-a")
    expected.push("client_event presence-a ada")
    await same(seen, expected)
    expect(events.at(-1)).toMatchObject({ event: "client-x", data: '{"n":1}', socket_id: tabs[1]!.id })
    for (const { socket } of tabs) socket.close()
    await same(seen, [...expected, "member_removed presence-a ada", "channel_vacated presence-a"])
  })

  it("when the reporting node dies, its successor reports what it missed and its clients' departure", async () => {
    const { seen, webhook } = await receiver()
    const relay = Relay.inMemory()
    let alive = true
    const mortal: Relay.Relay = {
      send: (frame) => (alive ? relay.send(frame) : Effect.void),
      listen: (listener) => relay.listen({ ...listener, onFrame: (frame) => alive && listener.onFrame(frame) })
    }
    const reporter = await startNode(mortal, { webhook }, { heartbeat: 100 })
    await (await bare(reporter.port)).join("old")
    await same(seen, ["channel_occupied old"])
    const { port } = await startNode(relay, { webhook }, { heartbeat: 100 })
    await same(() => query(port, "/channels"), { channels: { old: {} } })
    const client = await bare(port)
    alive = false
    await client.join("new")
    await same(() => seen().slice(-2), ["channel_occupied new", "channel_vacated old"])
  })

  it("a node that stops reports that its channels are vacated", async () => {
    const { seen, webhook } = await receiver()
    const node = await startNode(Relay.inMemory(), { webhook })
    await (await bare(node.port)).join("a")
    await node.stop()
    expect(seen()).toEqual(["channel_occupied a", "channel_vacated a"])
  })

  it("none goes to an address that is not public, unless it is allowed", async () => {
    const { seen, webhook } = await receiver()
    const asked: Array<string> = []
    const node = await startNode(Relay.inMemory(), {
      webhook: { ...webhook, allowAddress: (address) => asked.push(address) < 0 }
    })
    await (await bare(node.port)).join("a")
    await node.stop()
    expect([asked[0], seen()]).toEqual(["127.0.0.1", []])
  })
})

it("the bridge publishes the chosen stored events in order, and parks one that cannot be sent until it is discarded", async () => {
  const Sold = Event.make("Sold", { seat: Schema.String, price: Schema.BigInt })
  const Audited = Event.make("Audited", {})
  const relay = Relay.inMemory()
  const [one, two] = [await startNode(relay), await startNode(relay)]
  const { heard } = await browser(two.port).join("private-show-1")
  const bridge = PusherBridge.layer("seats", {
    app,
    events: [Sold],
    route: ({ stream, data: { seat } }) => {
      if (seat === "secret") return undefined
      const channels = [seat === "bad" ? "no such name" : `private-${stream}`]
      return seat === "A2" ? { channels, name: "taken", data: { seat } } : { channels }
    }
  })
  await Effect.gen(function* () {
    const events = [Audited.make({}), ...["A1", "secret", "bad", "A2"].map((seat) => Sold.make({ seat, price: 5n }))]
    yield* (yield* EventStore).append({ stream: "show-1", expectedVersion: 0, events })
    yield* waitForCondition(Effect.map(DeadLetters.count("seats"), (count) => count > 0))
    yield* DeadLetters.discard("seats", 4)
    yield* waitForCondition(() => heard.length === 2, "30 seconds")
  }).pipe(
    Effect.provide(Layer.provideMerge(bridge, [MemoryStore.layer(), Layer.succeed(Broadcaster, one.broadcaster)])),
    Effect.runPromise
  )
  expect(heard).toEqual([
    ["Sold", { seat: "A1", price: "5" }],
    ["taken", { seat: "A2" }]
  ])
})
