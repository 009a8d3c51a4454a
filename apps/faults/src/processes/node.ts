/** A server process. It reports its port, and ends when the harness does. */
import { Effect, Layer, Schedule } from "effect"
import { Access, ApiServer } from "foldstream/server"
import { Server } from "foldstream/transport"
import { WebSocketAcceptor } from "foldstream/websocket"
import { Bank } from "../domain.ts"
import { handlers } from "../handlers.ts"
import * as Processors from "../processors.ts"
import { underFaults } from "../store.ts"

process.on("disconnect", () => process.exit())
if (!process.connected) process.exit()

const serve = Effect.gen(function* () {
  const started = yield* (yield* WebSocketAcceptor.make({ port: 0 })).start()
  yield* ApiServer.layer(Bank, { handlers, authenticate: Access.anonymous, authorize: Access.allowAll }).pipe(
    Layer.provide([
      Layer.succeed(Server.Acceptor, { start: () => Effect.succeed(started) }),
      Processors.layer(process.env["AUDIT_FILE"]!)
    ]),
    Layer.provide(underFaults(process.env["DATABASE_URL"]!)),
    Layer.build
  )
  process.send?.(started.address.port)
  return yield* Effect.never
})

// A node may be started while the database is out of reach.
await Effect.runPromise(
  Effect.scoped(serve).pipe(Effect.tapError(Effect.logWarning), Effect.retry(Schedule.spaced("200 millis")))
)
