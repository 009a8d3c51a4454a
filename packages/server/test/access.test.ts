import { describe, expect, it } from "@effect/vitest"
import { Context, Deferred, Effect, Fiber, Layer, Schedule } from "effect"
import { HttpRouter } from "effect/http"
import { TestClock } from "effect/testing"
import { MemoryStore } from "foldstream/memory"
import { Access, ApiRoutes, ApiServer, Permissions } from "foldstream/server"
import { waitForConnectionState } from "foldstream/testing"
import { once } from "node:events"
import { WebSocket } from "ws"
import * as Rate from "../src/internal/rate.ts"
import { authorize, Bank, Deposited, handlers, Taken } from "./bank.ts"
import { startBank } from "./harness.ts"

type Started = Effect.Success<ReturnType<typeof startBank>>

const payload = { account: "ada", amount: 1 }
const deposit = { name: "Deposit", payload }
const post = { body: JSON.stringify(payload) }

const put = ({ store }: Started, stream: string, amount: number, text?: string) =>
  store.append({
    stream,
    expectedVersion: "any",
    events: [Deposited.make({ amount, ...(text && { note: { text } }) })]
  })

const signedIn = (bank: Started, name: string) => Effect.tap(bank.raw, (raw) => raw.hello(name))

const socketOf = (url: string, headers: Record<string, string> = {}) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const socket = new WebSocket(url, { headers })
      await once(socket, "open")
      return socket
    }),
    (socket) => Effect.sync(() => socket.terminate())
  )

const frame = (type: string, payload: unknown) => JSON.stringify({ id: "1", type, payload: JSON.stringify(payload) })

const answerTo = (socket: WebSocket, text: string) =>
  Effect.promise(async () => {
    socket.send(text)
    const { type, payload } = JSON.parse(String((await once(socket, "message"))[0]))
    return { type, ...JSON.parse(payload) }
  })

describe("access", () => {
  it.live.each(["WebSocket", "SSE"])(
    "every route and message is 401 with no credentials, 403 for the wrong principal, and served for the right one (%s)",
    (transport) =>
      Effect.gen(function* () {
        const bank = yield* startBank()
        const connect = transport === "SSE" ? bank.rawOverSse : bank.raw
        const callers = [undefined, "forged!", "bob", "ada"]
        for (const [path, init, expected] of [
          ["/commands/Deposit", { method: "POST", ...post, headers: {} }, [401, 401, 403, 200]],
          ["/streams/account-ada", { headers: {} }, [401, 401, 403, 200]],
          ["/streams/account-ada", { headers: { accept: "text/event-stream" } }, [401, 401, 403, 200]],
          ["/projections/balances/ada", { headers: {} }, [401, 401, 403, 200]],
          ["/streams/vault-ada", { headers: {} }, [401, 401, 404, 404]],
          ["/metrics", { headers: {} }, [401, 401, 403, 403]],
          ["/openapi.json", { headers: {} }, [200, 200, 200, 200]],
          ["/sse", { method: "POST", headers: {} }, [404, 404, 404, 404]],
          ["/health/live", { headers: {} }, [200, 200, 200, 200]],
          ["/health/ready", { headers: {} }, [200, 200, 200, 200]]
        ] as const) {
          const statuses = yield* Effect.forEach(callers, (name) =>
            Effect.promise(async () => {
              const headers = { ...init.headers, ...(name && { authorization: `Bearer ${name}-token` }) }
              const response = await fetch(`http://127.0.0.1:${bank.port}${path}`, { ...init, headers })
              await response.body?.cancel()
              return response.status
            })
          )
          expect(statuses, path).toEqual(expected)
        }

        const key = { projection: "balances", key: "ada" }
        const chat = { channel: "chat", id: "ada", credit: 1 }
        for (const [type, message, wrong, right] of [
          ["command", deposit, 403, "result"],
          ["get", key, 403, "result"],
          ["watch", { ...key, credit: 1 }, 403, "state"],
          ["subscribe", { filter: { streams: ["account-ada"] }, credit: 1 }, 403, "events"],
          ["subscribe", { filter: { streams: ["account-bob", "account-ada"] }, credit: 1 }, 403, 403],
          ["subscribe", { filter: { categories: ["vault"] }, credit: 1 }, 404, 404],
          ["publish", { ...chat, data: { text: "hi" } }, 403, "published"],
          ["publish", { ...chat, data: { text: 1 } }, 400, 400],
          ["publish", { ...chat, channel: "vault", data: {} }, 404, 404],
          ["listen", { ...chat, select: "ada" }, 403, "messages"],
          ["listen", { ...chat, channel: "vault", select: { prefix: "" } }, 404, 404],
          ["members", chat, 403, "presence"],
          ["members", { ...chat, join: { data: { mood: "fine" } } }, 403, "presence"],
          ["members", { ...chat, join: { data: {} } }, 403, 400],
          ["members", { ...chat, channel: "vault" }, 404, 404],
          ["ping", {}, "pong", "pong"],
          ["hello", { version: 1, credentials: "admin-token" }, 400, 400]
        ] as const) {
          const answers = yield* Effect.forEach(["bob", "ada"], (name) =>
            Effect.flatMap(connect, (raw) => Effect.andThen(raw.hello(name), raw.ask("1", type, message)))
          )
          expect(
            answers.map((answer) => answer.payload.status ?? answer.type),
            type
          ).toEqual([wrong, right])
        }
        for (const [type, message] of [
          ["command", deposit],
          ["get", key],
          ["watch", { ...key, credit: 1 }],
          ["subscribe", { filter: {}, credit: 1 }],
          ["publish", { ...chat, data: { text: "hi" } }],
          ["listen", { ...chat, select: "ada" }],
          ["members", chat],
          ["credit", { credit: 1 }],
          ["unsubscribe", {}],
          ["ping", {}],
          ["pong", {}],
          ["hello", { version: 1 }],
          ["hello", { version: 1, credentials: "forged!" }]
        ] as const) {
          const answer = yield* (yield* connect).ask("1", type, message)
          expect(answer, type).toMatchObject({ type: "goodbye", payload: { status: 401 } })
        }
        expect(yield* bank.store.head).toBe(2)
      })
  )

  it.live("each filter selects on the server, and never an event that the principal could not read directly", () =>
    Effect.gen(function* () {
      const bank = yield* startBank()
      yield* put(bank, "account-ada", 1)
      yield* put(bank, "account-ada", 100, "rent")
      yield* put(bank, "account-bob", 100, "rent")
      yield* put(bank, "vault-ada", 100, "rent")
      yield* bank.store.append({ stream: "account-ada", expectedVersion: 2, events: [Taken.make({ cents: 100 })] })
      const [ada, admin] = [yield* signedIn(bank, "ada"), yield* signedIn(bank, "admin")]
      let id = 0
      for (const [filter, forAdmin] of [
        [{}, [1, 2, 3, 5]],
        [{ streams: ["account-ada"] }, [1, 2, 5]],
        [{ categories: ["account"] }, [1, 2, 3, 5]],
        [{ categories: ["profile"] }, []],
        [{ types: ["Withdrawn"] }, [5]],
        [{ tags: ["size:large"] }, [2, 3]],
        [{ where: { path: ["note", "text"], equals: "rent" } }, [2, 3]],
        [{ where: { path: ["amount"], equals: 1 } }, [1, 5]],
        [{ where: { path: ["amount"], equals: 1 }, types: ["Deposited"] }, [1]],
        [{ where: { path: ["no", 0, "such"], equals: null } }, []],
        [{ where: { path: ["constructor", "name"], equals: "Object" } }, []]
      ] as const) {
        for (const [raw, expected] of [
          [admin, forAdmin],
          [ada, forAdmin.filter((position) => position !== 3)]
        ] as const) {
          const answer = yield* raw.ask(String(++id), "subscribe", { filter, credit: 1 })
          expect(
            answer.payload.events.map((event: any) => event.position),
            JSON.stringify(filter)
          ).toEqual(expected)
        }
      }
    })
  )

  it.live("a live broad subscription follows a change of permissions", () =>
    Effect.gen(function* () {
      const open = new Set(["ada", "bob"])
      const bank = yield* startBank({
        authorize: (_, request) => Effect.succeed(request._tag === "Stream" && open.has(request.id))
      })
      const raw = yield* signedIn(bank, "ada")
      yield* raw.ask("1", "subscribe", { filter: {}, credit: 8 })
      yield* put(bank, "account-bob", 1)
      expect((yield* raw.next).payload.events).toMatchObject([{ stream: "account-bob" }])
      open.delete("bob")
      yield* put(bank, "account-bob", 2)
      yield* put(bank, "account-ada", 3)
      expect((yield* raw.next).payload.events).toMatchObject([{ stream: "account-ada" }])
    })
  )

  it.effect("expired credentials end their connection and their event stream, and open no other", () =>
    Effect.gen(function* () {
      const bank = yield* startBank({ authenticate: () => Effect.succeed({ id: "ada", expiresAt: new Date(5000) }) })
      const raw = yield* signedIn(bank, "ada")
      const events = yield* Effect.promise(() =>
        fetch(`http://127.0.0.1:${bank.port}/streams/account-ada`, { headers: { accept: "text/event-stream" } })
      )
      yield* TestClock.adjust("5 seconds")
      expect(yield* raw.next).toMatchObject({ type: "goodbye", payload: { status: 401 } })
      expect(yield* Effect.promise(() => events.text())).toContain("expired")
      expect((yield* bank.http("ada", "/streams/account-ada")).status).toBe(401)
    })
  )

  it.live("another site's page can use a cookie neither on a connection nor in a post", () =>
    Effect.gen(function* () {
      const bank = yield* startBank({ allowedOrigins: ["https://app.example"] })
      for (const [origin, allowed] of [
        [`http://127.0.0.1:${bank.port}`, true],
        ["https://app.example", true],
        ["https://app.example.other.example", false],
        ["http://127.0.0.1:1", false],
        ["null", false]
      ] as const) {
        const headers = { origin, cookie: "session=ada-token" }
        const { status } = yield* bank.http(undefined, "/commands/Deposit", { ...post, headers })
        expect(status, origin).toBe(allowed ? 200 : 403)
        const answer = yield* answerTo(yield* socketOf(bank.url, headers), frame("hello", { version: 1 }))
        expect(answer, origin).toMatchObject(allowed ? { type: "welcome" } : { type: "goodbye", status: 403 })
      }
    })
  )

  it("authenticate and authorize see the services that they were wired with, not the request's", async () => {
    class Tenant extends Context.Service<Tenant, string>()("test/Tenant") {}
    const seen: Array<string> = []
    const note = Tenant.useSync((tenant) => seen.push(tenant))
    const server = ApiServer.layerWithoutTransport(Bank, {
      handlers,
      authenticate: (credentials) => Effect.andThen(note, Access.anonymous(credentials)),
      authorize: () => Effect.as(note, true)
    }).pipe(Layer.provide([Layer.succeed(Tenant, "wired"), MemoryStore.layer()]))
    const routes = Layer.merge(Layer.provide(ApiRoutes.layer(), server), Layer.succeed(Tenant, "caller"))
    const { handler, dispose } = HttpRouter.toWebHandler(routes, { disableLogger: true })
    await handler(new Request("http://127.0.0.1/streams/account-ada")).finally(dispose)
    expect(seen).toEqual(["wired", "wired"])
  })

  it.each([
    ["orders:read", "orders:read", true],
    ["orders:read", "orders:write", false],
    ["orders:read", "orders", false],
    ["orders:*", "orders:write", true],
    ["orders:*", "orders", false],
    ["*:read", "orders:read", true],
    ["*:read", "admin:dlq:read", false],
    ["*", "admin:dlq:read", true],
    ["admin:dlq", "admin:dlq:read", true],
    ["admin:dlq", "admin:dlqs", false],
    ["orders:read", "orders:*", false],
    ["", "", false],
    ["doc:a", ["doc", "a", "read"], true],
    ["doc:a", ["doc", "a:b", "read"], false]
  ])("the permission %j for %j is %s", (held, needed, expected) => {
    expect(Permissions.has({ id: "ada", permissions: ["other", held] }, needed)).toBe(expected)
  })

  it("roles add up, and an unknown one grants nothing", () => {
    const permissionsOf = Permissions.roles({ clerk: ["a", "b"], boss: ["b", "c"] })
    expect(permissionsOf(["clerk", "boss", "constructor"])).toEqual(["a", "b", "c"])
    expect(Permissions.has({ id: "ada" }, "a")).toBe(false)
  })
})

describe("load", () => {
  it.effect("a principal past its rate gets 429 on every way in, until its bucket refills, and others do not", () =>
    Effect.gen(function* () {
      const bank = yield* startBank({ limits: { rate: { limit: 2, window: "10 seconds" } } })
      const read = bank.http("ada", "/streams/account-ada")
      expect([(yield* read).status, (yield* read).status]).toEqual([200, 200])
      const refused = yield* read
      expect([refused.status, refused.headers.get("retry-after")]).toEqual([429, "5"])
      expect((yield* (yield* signedIn(bank, "ada")).ask("1", "command", deposit)).payload.status).toBe(429)
      expect((yield* bank.http("bob", "/streams/account-bob")).status).toBe(200)
      yield* TestClock.adjust("5 seconds")
      expect([(yield* read).status, (yield* read).status]).toEqual([200, 429])
    })
  )

  it("the rate limiter forgets the quiet past its capacity, but not one who keeps asking", () => {
    const take = Rate.make({ limit: 1, window: "1 second" }, 10)
    take("quiet", 0)
    take("busy", 0)
    for (let other = 0; other < 10; other++) expect([take(`p${other}`, 0), take("busy", 0)]).toEqual([0, 1000])
    expect(take("quiet", 0)).toBe(0)
  })

  it.live("past the queue a request is shed with 503 and Retry-After, and the queued ones are served", () =>
    Effect.gen(function* () {
      const release = yield* Deferred.make<void>()
      const bank = yield* startBank({
        limits: { concurrency: 1, queue: 1 },
        authorize: (...ask) => Effect.andThen(Deferred.await(release), authorize(...ask))
      })
      const raw = yield* signedIn(bank, "ada")
      yield* raw.send("1", "command", deposit)
      yield* raw.send("2", "command", deposit)
      expect(yield* raw.ask("3", "command", deposit)).toMatchObject({ id: "3", payload: { code: "Overloaded" } })
      const shed = yield* bank.http("ada", "/commands/Deposit", post)
      expect([shed.status, shed.headers.get("retry-after")]).toEqual([503, "1"])
      yield* Deferred.succeed(release, undefined)
      expect([(yield* raw.next).type, (yield* raw.next).type]).toEqual(["result", "result"])
      expect((yield* bank.http("ada", "/commands/Deposit", post)).body).toEqual({ position: 3 })
    })
  )

  it.live("idle strangers make way for a newcomer, and connections have a limit", () =>
    Effect.gen(function* () {
      const bank = yield* startBank({ limits: { unauthenticated: 1, connections: 1 } })
      const idle = yield* bank.raw
      const ada = yield* bank.raw
      expect((yield* idle.next).payload).toMatchObject({
        status: 503,
        detail: expect.stringContaining("unauthenticated")
      })
      expect((yield* ada.hello("ada")).type).toBe("welcome")
      expect((yield* (yield* bank.raw).hello("bob")).payload.detail).toContain("connections of 1")
      expect((yield* ada.ask("1", "ping", {})).type).toBe("pong")
    })
  )

  it.effect("an authenticate that hangs is bounded in number and in time", () =>
    Effect.gen(function* () {
      const entered = yield* Deferred.make<void>()
      const bank = yield* startBank({
        limits: { unauthenticated: 1 },
        authenticate: () => Effect.andThen(Deferred.succeed(entered, undefined), Effect.never)
      })
      const first = yield* Effect.forkChild(bank.http("ada", "/streams/account-ada"))
      yield* Deferred.await(entered)
      expect((yield* bank.http("ada", "/streams/account-ada")).body.code).toBe("Overloaded")
      yield* TestClock.adjust("30 seconds")
      expect((yield* Fiber.join(first)).body.detail).toContain("requestTimeout")
    })
  )

  it.effect("a connection that says no hello, or answers no ping, is closed, and one that answers lives on", () =>
    Effect.gen(function* () {
      const bank = yield* startBank()
      const [mute, silent, lively] = [yield* bank.raw, yield* signedIn(bank, "ada"), yield* signedIn(bank, "ada")]
      yield* TestClock.adjust("30 seconds")
      expect((yield* mute.next).payload.detail).toContain("helloTimeout")
      expect([(yield* silent.next).type, (yield* lively.next).type]).toEqual(["ping", "ping"])
      yield* lively.ask("1", "ping", {})
      yield* TestClock.adjust("20 seconds")
      expect((yield* silent.next).payload.detail).toContain("heartbeat")
      expect((yield* lively.ask("1", "ping", {})).type).toBe("pong")
    })
  )

  const seed = Number(process.env["SEED"] ?? 5)
  it.live(`malformed, oversized and deep input is refused, and a client beside it is undisturbed (SEED=${seed})`, () =>
    Effect.gen(function* () {
      let state = seed
      const below = (bound: number) => ((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) >>> 8) % bound
      const pick = <A>(items: ReadonlyArray<A>): A => items[below(items.length)]!
      const deep = () => {
        const [open, close] = pick([
          ["[", "]"],
          ['{"a":', "}"]
        ] as const)
        const depth = pick([65, 1000, 50_000])
        return `${open.repeat(depth)}1${close.repeat(depth)}`
      }
      const wrong = () => pick(["null", "true", "1e999", "-1.5", "[]", '{"__proto__":{"a":1}}', deep()])
      const cut = (text: string) => text.slice(0, below(text.length))
      const badPayload = () =>
        pick([
          wrong,
          () => `{"account":${wrong()},"amount":1}`,
          () => `{"account":"bob","amount":${wrong()}}`,
          () => `{"account":"bob","amount":1,"extra":${deep()}}`,
          () => `{"account":"bob","amount":1,"note":"${"x".repeat(1_100_000)}"}`,
          () => cut('{"account":"bob","amount":1}')
        ])()
      const badMessage = (): readonly [string, string] =>
        pick<() => readonly [string, string]>([
          () => ["command", `{"name":"Deposit","payload":${badPayload()}}`],
          () => ["command", `{"name":${wrong()},"payload":{}}`],
          () => [pick(["command", "get", "watch", "subscribe", "credit", "hello"]), wrong()],
          () => [pick(["constructor", "__proto__", "x".repeat(5000)]), "{}"],
          () => ["get", `{"projection":"balances","key":${wrong()}}`],
          () => ["subscribe", `{"filter":{"${pick(["streams", "types", "tags", "where"])}":${wrong()}},"credit":1}`],
          () => ["subscribe", `{"filter":{"where":{"path":[${wrong()}],"equals":1}},"credit":1}`],
          () => ["subscribe", `{"filter":{},"credit":1,"after":${wrong()}}`]
        ])()
      const expectRefusal = (problem: any, input: string) => {
        expect([400, 413], `${input.slice(0, 200)}: ${problem.detail}`).toContain(problem.status)
        expect(problem.detail).toMatch(/^.{10,1000}$/s)
      }

      const bank = yield* startBank()
      const [good, watcher] = [yield* signedIn(bank, "ada"), yield* signedIn(bank, "ada")]
      yield* watcher.ask("1", "subscribe", { filter: {}, credit: 1024 })
      const bad = yield* socketOf(bank.url)
      yield* answerTo(bad, frame("hello", { version: 1, credentials: "bob-token" }))
      for (let round = 1; round <= 60; round++) {
        const body = badPayload()
        const [type, text] = badMessage()
        // A frame that is no message has no id to answer to: it is counted and logged.
        bad.send(pick([cut(frame("ping", {})), wrong(), Buffer.from([below(256), 255])]))
        const [overHttp, overSocket, served] = yield* Effect.all(
          [
            bank.http("bob", "/commands/Deposit", { body }),
            answerTo(bad, JSON.stringify({ id: "1", type, payload: text })),
            good.ask("1", "command", deposit)
          ],
          { concurrency: 3 }
        )
        expectRefusal(overHttp.body, body)
        expectRefusal(overSocket, `${type} ${text}`)
        expect(served.payload).toEqual({ position: round })
        expect((yield* watcher.next).payload.events).toMatchObject([{ version: round }])
      }
      const huge = "x".repeat(4 * 1024 * 1024 + 1 + below(1000))
      expect((yield* bank.http("bob", "/commands/Deposit", { body: huge })).body.detail).toContain("bodyBytes")
      bad.send(huge)
      expect((yield* Effect.promise(() => once(bad, "close")))[0]).toBe(1009)
      expect((yield* good.ask("1", "command", deposit)).payload).toEqual({ position: 61 })
    })
  )

  it.live("a drain finishes what is in flight, refuses the rest, and is not held up by new connections", () =>
    Effect.gen(function* () {
      const release = yield* Deferred.make<void>()
      const bank = yield* startBank({ authorize: () => Effect.as(Deferred.await(release), true) })
      const raw = yield* signedIn(bank, "ada")
      yield* raw.send("1", "command", deposit)
      yield* raw.ask("2", "ping", {})
      const draining = yield* Effect.forkChild(bank.server.drain, { startImmediately: true })
      expect((yield* bank.http(undefined, "/health/ready")).status).toBe(503)
      expect((yield* bank.http(undefined, "/health/live")).status).toBe(200)
      expect((yield* bank.http("ada", "/commands/Deposit", post)).body.code).toBe("Unavailable")
      expect((yield* raw.ask("3", "command", deposit)).payload.code).toBe("Unavailable")
      expect((yield* (yield* bank.raw).hello("ada")).payload.code).toBe("Unavailable")
      yield* Effect.forkChild(Effect.repeat(bank.raw, Schedule.recurs(20)))
      yield* Deferred.succeed(release, undefined)
      yield* Fiber.join(draining)
      expect([(yield* raw.next).type, (yield* raw.next).type]).toEqual(["result", "goodbye"])
      yield* waitForConnectionState(raw.transport, "disconnected")
    })
  )
})
