import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, type Scope, Stream } from "effect"
import { HttpServer } from "effect/http"
import express from "express"
import fastify from "fastify"
import { ApiClient } from "foldstream/client"
import { SseConnector } from "foldstream/sse/client"
import { Hono } from "hono"
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { messagesOf } from "../../../packages/server/test/sseReader.ts"
import { app as effectApp } from "../src/mount/effect.ts"
import * as InExpress from "../src/mount/express.ts"
import * as InFastify from "../src/mount/fastify.ts"
import * as InHono from "../src/mount/hono.ts"
import { Book, GuestBook, Sign } from "../src/mount/routes.ts"

interface Host {
  readonly origin: string
  readonly fetch?: (url: string, init: RequestInit) => Promise<Response>
}

const loopback = { host: "127.0.0.1", port: 0 }

const inExpress = Effect.fnUntraced(function* (...parsers: ReadonlyArray<express.RequestHandler>) {
  const app = express()
  for (const parser of parsers) app.use(parser)
  yield* InExpress.mount(app)
  const server = createServer(app).listen(loopback)
  yield* Effect.addFinalizer(() => Effect.promise(() => server[Symbol.asyncDispose]()))
  yield* Effect.promise(() => once(server, "listening"))
  return { origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}` }
})

const hosts: Record<string, Effect.Effect<Host, unknown, Scope.Scope>> = {
  "Effect's router": Effect.gen(function* () {
    const services = yield* Layer.build(Layer.provideMerge(effectApp, NodeHttpServer.layer(createServer, loopback)))
    return { origin: HttpServer.formatAddress(Context.get(services, HttpServer.HttpServer).address) }
  }),
  "Hono, after a middleware that reads JSON": Effect.gen(function* () {
    const app = new Hono().use(async ({ req }, next) => {
      if (req.header("content-type") === "application/json") await req.json()
      await next()
    })
    const { dispose } = InHono.mount(app)
    yield* Effect.addFinalizer(() => Effect.promise(dispose))
    return { origin: "http://localhost", fetch: async (url: string, init: RequestInit) => app.request(url, init) }
  }),
  Express: inExpress(),
  "Express, after express.json()": inExpress(express.json()),
  "Express, after a parser that takes every body": inExpress(express.raw({ type: "*/*" })),
  "Fastify, after its JSON parser": Effect.gen(function* () {
    const app = fastify()
    yield* InFastify.mount(app)
    yield* Effect.addFinalizer(() => Effect.promise(() => app.close()))
    return { origin: yield* Effect.promise(() => app.listen(loopback)) }
  })
}

it.live.each(Object.keys(hosts))("under /api in %s, commands, live events and the typed client work", (name) =>
  Effect.gen(function* () {
    const { origin, fetch = globalThis.fetch } = yield* hosts[name]!
    const call = (path: string, init: RequestInit = {}) => Effect.promise(() => fetch(`${origin}/api${path}`, init))
    const sign = (body: object) =>
      call("/commands/Sign", {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify(body)
      })
    const json = (response: Response) => Effect.promise(() => response.json())

    const messages = messagesOf(yield* call("/streams/book-1", { headers: { accept: "text/event-stream" } }))
    const nextName = Effect.promise(async () => JSON.parse((await messages.next()).value!.data!).data.name)
    expect(yield* json(yield* sign({ book: "1", name: "Zoë" }))).toEqual({ position: 1 })
    expect(yield* nextName).toBe("Zoë")
    expect(yield* json(yield* sign({ book: "1" }))).toMatchObject({ status: 400, field: "payload.name" })
    expect((yield* json(yield* call("/openapi.json"))).paths).toHaveProperty(["/commands/Sign"])

    const client = yield* Effect.provide(ApiClient.make(GuestBook, `${origin}/api/sse`), SseConnector.layer({ fetch }))
    yield* client.send(Sign, { book: "1", name: "Ada" })
    expect(yield* nextName).toBe("Ada")
    const events = yield* Stream.runCollect(Stream.take(client.subscribe(Book, "1"), 2))
    expect(events.map(({ data }) => data.name)).toEqual(["Zoë", "Ada"])
  })
)
