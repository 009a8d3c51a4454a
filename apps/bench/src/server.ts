import { Effect, Layer, type Scope } from "effect"
import { EventStore } from "foldstream"
import { Access, ApiServer } from "foldstream/server"
import { Server } from "foldstream/transport"
import { WebSocketAcceptor } from "foldstream/websocket"
import { measureOnce } from "./contenders.ts"
import { Meters } from "./domain.ts"

/** Serves the API on a free loopback port, and gives its address. */
export const serve = Effect.fnUntraced(function* (
  store: EventStore["Service"]
): Effect.fn.Return<string, unknown, Scope.Scope> {
  const started = yield* (yield* WebSocketAcceptor.make({ port: 0 })).start()
  yield* ApiServer.layer(Meters, {
    handlers: { Measure: ({ meter }) => measureOnce(meter) },
    authenticate: Access.anonymous,
    authorize: Access.allowAll
  }).pipe(
    Layer.provide([
      Layer.succeed(Server.Acceptor, { start: () => Effect.succeed(started) }),
      Layer.succeed(EventStore, store)
    ]),
    Layer.build
  )
  return started.url
})
