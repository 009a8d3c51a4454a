/**
 * The route on BunHttpServer. Effect's socket hides Bun's own, and with it the unsent bytes and pausing, and the server
 * waits for open sockets before it closes the layers of its routes. So this file, alone, leans on two of its
 * internals: the request's `bunServer`, and the `deferred` in the data that it gives to `upgrade`.
 */
import type { Connection } from "#transport"
import { Deferred, Effect, Predicate, type Scope } from "effect"
import type { HttpServerRequest } from "effect/http"
import { type BunSocket, linkOf } from "./bunSocket.ts"
import { failureOf } from "./closing.ts"
import type { Gate, Upgrade } from "./runtime.ts"

interface UpgradeOptions {
  readonly data: { readonly deferred?: Deferred.Deferred<BunSocket> }
}

interface BunServer {
  upgrade(request: unknown, options: UpgradeOptions): boolean
  stop(force?: boolean): Promise<void>
}

type BunRequest = HttpServerRequest.HttpServerRequest & { readonly bunServer: BunServer }

const isBunRequest = (request: HttpServerRequest.HttpServerRequest): request is BunRequest =>
  Predicate.hasProperty(request, "bunServer") && Predicate.hasProperty(request.bunServer, "upgrade")

const unsupported = new Error("On Bun, WebSocketAcceptor.layerRoute needs the BunHttpServer of @effect/platform-bun 4")

/** Effect's upgrade, through a view of the request that notes where Bun's socket will appear. */
const upgradeBoth = Effect.fnUntraced(function* (request: BunRequest) {
  const seen: Array<UpgradeOptions> = []
  const upgrade: BunServer["upgrade"] = (source, options) => {
    seen.push(options)
    return request.bunServer.upgrade(source, options)
  }
  const view: BunRequest = Object.create(request, { bunServer: { value: { upgrade } } })
  const socket = yield* view.upgrade
  const deferred = seen[0]?.data.deferred
  if (deferred === undefined) return yield* Effect.die(unsupported)
  return { socket, ws: yield* Deferred.await(deferred) }
})

export const makeUpgrade: (listener: Gate) => Effect.Effect<Upgrade, never, Scope.Scope> = Effect.fnUntraced(
  function* (listener) {
    const open = new Set<Connection.Connection>()
    const watched = new WeakSet<BunServer>()

    const closeOnStop = (server: BunServer): void => {
      if (watched.has(server)) return
      watched.add(server)
      const stop = server.stop.bind(server)
      server.stop = (force) => {
        for (const connection of open) connection.close("shutdown", "the server has stopped")
        return stop(force)
      }
    }

    return Effect.fnUntraced(
      function* (request, metadata) {
        if (!isBunRequest(request)) return yield* Effect.die(unsupported)
        closeOnStop(request.bunServer)
        const { socket, ws } = yield* upgradeBoth(request)
        const { pull } = yield* socket.reader
        const connection = yield* Effect.acquireRelease(
          Effect.sync(() => listener.accept(linkOf(ws), metadata)),
          (connection) =>
            Effect.sync(() => {
              open.delete(connection)
              connection.close("shutdown")
            })
        )
        open.add(connection)
        const receive = Effect.map(pull, (frames) => frames.forEach((frame) => connection.receive(frame)))
        const { reason } = yield* Effect.flip(Effect.forever(receive, { disableYield: true }))
        connection.ended(
          reason._tag === "SocketCloseError" ? failureOf(reason.code, reason.closeReason) : reason.message
        )
        return true
      },
      Effect.scoped,
      // A socket error here means that the client left straight after the handshake.
      Effect.catch((error) => Effect.succeed(error._tag === "SocketError"))
    )
  }
)
