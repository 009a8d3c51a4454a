/** The server side of the SSE transport: a GET streams messages down, and POSTs to the same path bring them up. */
import { Listener, Server } from "#transport"
import { Effect, identity, Layer } from "effect"
import { HttpMiddleware, HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import { makePeer, type Peer } from "./internal/peer.ts"
import { connectionHeader } from "./internal/wire.ts"

/** Where the acceptor is mounted, and for whom. */
export interface RouteOptions {
  readonly limits?: Listener.Limits | undefined
  readonly path: `/${string}`
  /** Other sites whose pages get CORS headers. Give the same list to `ApiServer`. */
  readonly allowedOrigins?: ReadonlyArray<string> | undefined
}

// A server that is stopping would wait for a socket that is kept alive.
const headers = { "cache-control": "no-store", "x-content-type-options": "nosniff", connection: "close" } as const

const refuse = (status: number, text: string) => HttpServerResponse.text(text, { status, headers })

/** Whoever has the id speaks as that client, so it is a secret of 192 bits. */
const makeId = (): string =>
  Array.from(crypto.getRandomValues(new Uint8Array(24)), (byte) => byte.toString(16).padStart(2, "0")).join("")

const mount = Effect.fnUntraced(function* ({ path, allowedOrigins = [], limits = {} }: RouteOptions) {
  const router = yield* HttpRouter.HttpRouter
  const listener = yield* Listener.make(limits)
  const peers = new Map<string, Peer>()

  const open = Effect.gen(function* () {
    const request = yield* HttpServerRequest.HttpServerRequest
    if (request.method !== "GET" || !request.headers["accept"]?.includes("text/event-stream")) {
      return refuse(406, "This address takes a GET with Accept: text/event-stream")
    }
    const refusal = listener.refusal()
    if (refusal !== undefined) return refuse(503, refusal)
    const id = makeId()
    yield* Effect.addFinalizer(() => Effect.sync(() => peers.delete(id)))
    const peer = yield* makePeer(id, request, listener, limits)
    peers.set(id, peer)
    return HttpServerResponse.stream(peer.body, {
      contentType: "text/event-stream",
      headers: { ...headers, "cache-control": "no-store, no-transform", "x-accel-buffering": "no" }
    })
  })

  const post = Effect.gen(function* () {
    const request = yield* HttpServerRequest.HttpServerRequest
    const peer = peers.get(request.headers[connectionHeader] ?? "")
    if (peer === undefined) return refuse(404, "This node has no such connection: it has ended, or is on another node")
    const outcome = yield* peer.receive(request)
    if (outcome === "ended") return refuse(410, "The connection has ended")
    return HttpServerResponse.empty(outcome === "closed" ? { headers } : {})
  })

  const isShared = allowedOrigins.length > 0
  const cors = isShared
    ? HttpMiddleware.cors({
        allowedOrigins: (origin) => allowedOrigins.includes(origin),
        allowedMethods: ["GET", "POST"],
        credentials: true,
        maxAge: 7200
      })
    : identity
  yield* router.add("GET", path, cors(open))
  yield* router.add("POST", path, cors(post))
  if (isShared) yield* router.add("OPTIONS", path, cors(Effect.succeed(HttpServerResponse.empty())))
  return { start: () => listener.start }
})

/** An acceptor on one path of the application's router, whatever serves that router. */
export const layerRoute = (options: RouteOptions): Layer.Layer<Server.Acceptor, never, HttpRouter.HttpRouter> =>
  Layer.effect(Server.Acceptor, mount(options))
