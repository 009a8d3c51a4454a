/** WebSockets that speak another protocol than the transport's: plain text frames and close codes, within the same limits. */
import { Connection, type Server } from "#transport"
import { Effect, type Scope } from "effect"
import type { HttpRouter } from "effect/http"
import { mount } from "./route.ts"
import type { Gate } from "./runtime.ts"

/** One client. Its functions act at once, and do nothing when it has gone. */
export interface TextSocket {
  readonly metadata: Server.ConnectionMetadata
  /**
   * Sends frames without waiting, or closes a client that is too far behind. False if the client should be given time.
   * Give every client the same array, and on Node it is encoded once.
   */
  readonly send: (frames: string | ReadonlyArray<string>) => boolean
  /** Closes after what was sent. A client that does not answer within a second is cut off. */
  readonly close: (code: number, reason: string) => void
}

/** Called from the socket's own callbacks, so it must neither throw nor keep frames without a bound. */
export interface Handler {
  /** A frame that is not text is `undefined`. */
  readonly onFrame: (frame: string | undefined) => void
  /** Called once, whichever end closed. */
  readonly onEnd: () => void
}

export interface Options {
  readonly limits: Pick<Connection.Limits, "frameBytes" | "unsentBytes">
  readonly path: `/${string}`
  /** In place of the standard codes, for a server that stops and a client that is too far behind. */
  readonly closeCodes?: { readonly shutdown?: number; readonly overflow?: number } | undefined
}

/** Accepts on one path of the application's router, on Node or Bun, and closes every socket with the scope. */
export const route = Effect.fnUntraced(function* (
  { path, closeCodes, limits }: Options,
  onOpen: (socket: TextSocket) => Handler
): Effect.fn.Return<void, never, HttpRouter.HttpRouter | Scope.Scope> {
  const codes: Partial<Record<Connection.CloseReason, number>> = closeCodes ?? {}
  const context = yield* Effect.context()
  const open = new Set<Connection.Connection>()
  const stopping = "the server has stopped"
  let stopped = false

  const accept: Gate["accept"] = (link, metadata) => {
    let handler: Handler | undefined
    const connection: Connection.Connection = Connection.makeUnsafe(
      { ...link, close: (reason, message, code) => link.close(reason, message, code ?? codes[reason]) },
      {
        limits,
        side: "server",
        context,
        "~onFrame": (frame) => handler?.onFrame(frame),
        onEnd: () => {
          open.delete(connection)
          handler?.onEnd()
        }
      }
    )
    if (stopped) {
      connection.close("shutdown", stopping)
      return connection
    }
    open.add(connection)
    handler = onOpen({ metadata, send: connection.push, close: (code, text) => connection.close("failed", text, code) })
    // It ended inside `onOpen`, before there was a handler to tell.
    if (!open.has(connection)) handler.onEnd()
    return connection
  }

  yield* mount(path, { accept, refusal: () => (stopped ? stopping : undefined) }, limits)
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      stopped = true
      for (const connection of open) connection.close("shutdown", stopping)
    })
  )
})
