import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Schema } from "effect"
import { HttpRouter } from "effect/http"
import { MemoryStore } from "foldstream/memory"
import { Access, ApiRoutes, ApiServer } from "foldstream/server"
import { connect } from "node:net"
import { text } from "node:stream/consumers"
import { Bank, Deposited, options } from "./bank.ts"
import { startBank } from "./harness.ts"

const body = (account: string, amount: unknown) => ({ body: JSON.stringify({ account, amount }) })

it.live("a command answers with its position, once for a key, and a projection can be read at it", () =>
  Effect.gen(function* () {
    const { http } = yield* startBank()
    const send = http("ada", "/commands/Deposit", { ...body("ada", 5), headers: { "idempotency-key": "k" } })
    for (const answer of [yield* send, yield* send])
      expect(answer).toMatchObject({ status: 200, body: { position: 1 } })
    expect((yield* http("ada", "/projections/balances/ada?atLeast=1")).body).toEqual({ state: 5, position: 1 })
  })
)

it.live("each refusal has its status, is a problem document, and writes nothing", () =>
  Effect.gen(function* () {
    const { http, store } = yield* startBank({ limits: { bodyBytes: 2000 } })
    for (const [name, path, init, status, more] of [
      ["ada", "/commands/Withdraw", body("ada", 1), 422, { error: { _tag: "Overdrawn", balance: 0 } }],
      ["ada", "/commands/Deposit", body("ada", "1"), 400, { field: "payload.amount" }],
      ["ada", "/commands/Deposit", { body: "{" }, 400, { field: "body" }],
      ["ada", "/commands/Deposit", { body: new Uint8Array([34, 255, 34]) }, 400, { field: "body" }],
      ["admin", "/commands/Deposit", body("a\0", 1), 400, { field: "id" }],
      ["admin", "/commands/Deposit", body("a".repeat(600), 1), 413, { detail: expect.stringContaining("nameBytes") }],
      ["ada", "/commands/Deposit", body("a".repeat(2000), 1), 413, { detail: expect.stringContaining("bodyBytes") }],
      [undefined, "/commands/Deposit", body("ada", 1), 401, {}],
      ["bob", "/commands/Deposit", body("ada", 1), 403, {}],
      ["ada", "/commands/constructor", body("ada", 1), 404, {}],
      ["ada", "/commands/Crash", body("ada", 1), 500, { detail: expect.not.stringContaining("secret") }],
      ["admin", "/streams/vault-1", {}, 404, {}],
      ["ada", "/streams/account-ada?after=12", {}, 400, { field: "after" }],
      ["ada", "/streams/account-ada?limit=0", {}, 400, { field: "limit" }],
      ["ada", "/streams/account-%00", {}, 400, {}],
      ["ada", "/projections/nothing/ada", {}, 404, {}],
      ["ada", "/projections/balances/ada?atLeast=x", {}, 400, { field: "atLeast" }]
    ] as const) {
      const answer = yield* http(name, path, init)
      expect(answer, path).toMatchObject({ status, body: { status, ...more } })
      expect(answer.headers.get("content-type")).toBe("application/problem+json")
    }
    expect(yield* store.head).toBe(0)
  })
)

it.live("a stream is paged by cursor, whatever its name holds", () =>
  Effect.gen(function* () {
    const { http, store } = yield* startBank()
    const id = `a/b%20?é ${"x".repeat(200)}`
    yield* store.append({
      stream: `account-${id}`,
      expectedVersion: 0,
      events: [1, 2, 3].map((amount) => Deposited.make({ amount }))
    })
    const path = `/streams/account-${encodeURIComponent(id)}`
    const first = (yield* http("admin", `${path}?limit=2`)).body.events
    const rest = (yield* http("admin", `${path}?after=${first[1].cursor}`)).body.events
    expect([first, rest].map((page) => page.map((event: any) => event.data.amount))).toEqual([[1, 2], [3]])
    expect((yield* http("admin", `/projections/balances/${encodeURIComponent(id)}?atLeast=3`)).body.state).toBe(6)
  })
)

it.live("the health routes need no credentials, and readiness ends with draining", () =>
  Effect.gen(function* () {
    const { http, server } = yield* startBank()
    const statuses = Effect.forEach(["/health/live", "/health/ready"], (path) =>
      Effect.map(http(undefined, path), ({ status }) => status)
    )
    expect(yield* statuses).toEqual([200, 200])
    yield* server.drain
    expect(yield* statuses).toEqual([200, 503])
  })
)

it("a public route needs no credentials, and has the limits and errors of the others", async ({ onTestFinished }) => {
  const route = ApiRoutes.layerPublicPost("/sign-in", Schema.Struct({ name: Schema.String }), ({ name }) => {
    if (name === "crash") return Effect.die("internal secret")
    return name === "ada" ? Effect.succeed({ name }) : Effect.fail(new Access.Unauthenticated({ message: "Who?" }))
  })
  const server = ApiServer.layerWithoutTransport(Bank, { ...options, limits: { bodyBytes: 100 } })
  const { handler, dispose } = HttpRouter.toWebHandler(
    route.pipe(Layer.provide(server), Layer.provide(MemoryStore.layer())),
    { disableLogger: true }
  )
  onTestFinished(dispose)
  for (const [name, status, answer] of [
    ["ada", 200, { name: "ada" }],
    ["eve", 401, { detail: "Who?" }],
    [1, 400, { field: "name" }],
    ["x".repeat(100), 413, { code: "LimitExceeded" }],
    ["crash", 500, { detail: "The server failed. The cause is in its log." }]
  ] as const) {
    const body = JSON.stringify({ name })
    const response = await handler(new Request("http://localhost/sign-in", { method: "POST", body }))
    expect([response.status, await response.json()]).toMatchObject([status, answer])
  }
})

it("a public route sees the services that it was wired with, not the request's", async ({ onTestFinished }) => {
  class Tenant extends Context.Service<Tenant, string>()("test/Tenant") {}
  const route = ApiRoutes.layerPublicPost("/whose", Schema.Null, () => Tenant.useSync((tenant) => tenant)).pipe(
    Layer.provide([ApiServer.layerWithoutTransport(Bank, options), Layer.succeed(Tenant, "wired")]),
    Layer.provide(MemoryStore.layer())
  )
  const { handler, dispose } = HttpRouter.toWebHandler(Layer.merge(route, Layer.succeed(Tenant, "caller")), {
    disableLogger: true
  })
  onTestFinished(dispose)
  const response = await handler(new Request("http://127.0.0.1/whose", { method: "POST", body: "null" }))
  expect(await response.json()).toBe("wired")
})

it.live("a body that stops arriving is given up at the deadline, with an error that names it", () =>
  Effect.gen(function* () {
    const { port, store } = yield* startBank({ limits: { requestTimeout: 100 } })
    const socket = connect(port, "127.0.0.1")
    socket.write(
      "POST /commands/Deposit HTTP/1.1\r\nhost: 127.0.0.1\r\nauthorization: Bearer ada-token\r\n" +
        "connection: close\r\ncontent-length: 100\r\n\r\n{"
    )
    expect(yield* Effect.promise(() => text(socket))).toMatch(/^HTTP\/1.1 503.*body.*requestTimeout/s)
    expect(yield* store.head).toBe(0)
  })
)
