/** For adapters: turns accepted links into a `Server.Transport`. */
import { Array as Arr, Cause, Clock, Effect, type Pull, type Scope, Stream } from "effect"
import * as Connection from "./Connection.ts"
import { ServerStartError } from "./Errors.ts"
import { encode } from "./internal/frame.ts"
import { makeReport } from "./internal/report.ts"
import { makeSignal } from "./internal/signal.ts"
import type * as Server from "./Server.ts"
import { makeMessageId } from "./TransportMessage.ts"

/** The bounds of a server and of each of its connections. */
export interface Limits extends Connection.Limits {
  /** Connections that `connections` has yet to yield. Past it, new ones are refused. Default 1,024. */
  readonly pendingConnections?: number | undefined
}

/** What an adapter hands its links to. */
export interface Listener {
  /** Hands out the connections, and closes them all with the scope. It can then be started again. */
  readonly start: Effect.Effect<Server.Transport, ServerStartError, Scope.Scope>
  /** Why a connection would be refused now, if it would. Ask once for each, before the handshake. */
  readonly refusal: () => string | undefined
  /** Adopts an open link. If it has to be refused after all, the connection comes back closed. */
  readonly accept: (link: Connection.Link, metadata: Server.ConnectionMetadata) => Connection.Connection
}

/** A listener. It accepts from now on, and connections wait until it is started. */
export const make: (limits?: Limits) => Effect.Effect<Listener, never, Scope.Scope> = Effect.fnUntraced(function* (
  limits = {}
) {
  const { pendingConnections = 1024 } = limits
  const context = yield* Effect.context()
  const clock = yield* Clock.Clock
  const report = makeReport(context)
  const open = new Set<Connection.Connection>()
  const pending = new Map<Connection.Connection, Server.ClientConnection>()
  const arrived = makeSignal(context)
  let state: "new" | "started" | "stopped" = "new"

  const refusal = (): string | undefined => {
    if (state === "stopped") return "the server has stopped"
    if (pending.size < pendingConnections) return undefined
    const message = `connections waiting to be handled are at the limit pendingConnections (${pendingConnections})`
    // One that has ended is kept for its messages, but not at the cost of a live one.
    const dead = [...pending.keys()].find((connection) => !open.has(connection))
    report("limit", `${dead === undefined ? "Refused a connection" : "Forgot an ended connection"}: ${message}`)
    return dead !== undefined && pending.delete(dead) ? undefined : message
  }

  const accept: Listener["accept"] = (link, metadata) => {
    const clientId = makeMessageId()
    const connection: Connection.Connection = Connection.makeUnsafe(link, {
      limits,
      side: "server",
      context,
      annotations: { clientId },
      onEnd: () => open.delete(connection)
    })
    const refused = refusal()
    if (refused !== undefined) {
      connection.close("failed", refused)
      return connection
    }
    open.add(connection)
    pending.set(connection, {
      clientId,
      transport: connection.transport,
      connectedAt: new Date(clock.currentTimeMillisUnsafe()),
      metadata,
      maxFrameBytes: limits.frameBytes ?? Connection.defaultFrameBytes,
      close: Effect.sync(() => connection.close())
    })
    arrived.notify()
    return connection
  }

  // One at a time, so that a reader who takes a few leaves the rest.
  const next: Pull.Pull<Arr.NonEmptyReadonlyArray<Server.ClientConnection>> = arrived.until(() => {
    if (state === "stopped") return Cause.done()
    for (const [connection, client] of pending) {
      pending.delete(connection)
      return Effect.succeed(Arr.of(client))
    }
    return undefined
  })

  const transport: Server.Transport = {
    connections: Stream.fromPull(Effect.succeed(next)),
    broadcast: (message) =>
      Effect.flatMap(encode(message), (frame) => {
        let keepingUp = true
        for (const connection of open) keepingUp = connection.push(frame) && keepingUp
        // Without a turn of the event loop, a burst of broadcasts would overflow even a fast reader.
        return keepingUp ? Effect.void : Effect.yieldNow
      })
  }

  const stop = Effect.sync(() => {
    state = "stopped"
    pending.clear()
    for (const connection of open) connection.close("shutdown", "the server has stopped")
    arrived.notify()
  })
  yield* Effect.addFinalizer(() => stop)

  const begin = Effect.suspend(() => {
    if (state === "started") return Effect.fail(new ServerStartError({ message: "This acceptor is already started" }))
    state = "started"
    return Effect.succeed(transport)
  })
  return { start: Effect.acquireRelease(begin, () => stop), refusal, accept }
})
