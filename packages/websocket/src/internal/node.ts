/** The server on Node, through `ws`. Loaded on demand, so that Bun needs no `ws`. */
import type { Connection, Listener, Server } from "#transport"
import { Effect, Predicate } from "effect"
import { createServer, IncomingMessage } from "node:http"
import type { Duplex } from "node:stream"
import { type WebSocket, WebSocketServer } from "ws"
import { afterGrace, closeCodes, closeText, failureOf } from "./closing.ts"
import { type Gate, type Listen, listenError, frameBytesOf, type Upgrade, upgradeRequiredText } from "./runtime.ts"
import { toWire } from "./wire.ts"

const makeHandshaker = (limits: Listener.Limits): WebSocketServer =>
  new WebSocketServer({ noServer: true, maxPayload: frameBytesOf(limits) })

const adopt = (
  listener: Gate,
  limits: Listener.Limits,
  ws: WebSocket,
  socket: Duplex,
  metadata: Server.ConnectionMetadata
): Connection.Connection => {
  const link: Connection.Link = {
    send: (frame) => ws.send(frame),
    // Past `ws`, which would frame them anew for each client. Without compression it holds nothing back, so order is kept.
    sendAll: (frames) => {
      if (ws.readyState === ws.OPEN) socket.write(toWire(frames))
    },
    unsentBytes: () => ws.bufferedAmount,
    close: (reason, message, code = closeCodes[reason]) => {
      ws.close(code, closeText(message))
      // An orderly close gets the 30 seconds that `ws` allows.
      if (reason !== "done")
        ws.once(
          "close",
          afterGrace(() => ws.terminate())
        )
    },
    flow: { pause: () => ws.pause(), resume: () => ws.resume() }
  }
  const connection = listener.accept(link, metadata)
  socket.on("drain", connection.drained)
  ws.on("message", (data, isBinary) => connection.receive(!isBinary && Buffer.isBuffer(data) ? data.toString() : data))
  ws.on("close", (code, text) => connection.ended(failureOf(code, text.toString())))
  ws.on("error", (error) =>
    Predicate.hasProperty(error, "code") && error.code === "WS_ERR_UNSUPPORTED_MESSAGE_LENGTH"
      ? connection.close("frame-too-large", `a frame was over the limit frameBytes (${frameBytesOf(limits)})`)
      : connection.close("failed", error.message)
  )
  return connection
}

const metadataOf = (request: IncomingMessage): Server.ConnectionMetadata => ({
  headers: Object.fromEntries(Object.entries(request.headers).map(([name, value]) => [name, String(value)])),
  url: request.url,
  remoteAddress: request.socket.remoteAddress
})

export const listen: Listen = Effect.fnUntraced(function* (listener, options) {
  const handshaker = makeHandshaker(options)
  const server = createServer((_, response) =>
    response.writeHead(426, { upgrade: "websocket" }).end(upgradeRequiredText)
  )
  server.on("upgrade", (request, socket, head) => {
    const refusal = listener.refusal()
    if (refusal === undefined) {
      handshaker.handleUpgrade(request, socket, head, (ws) => adopt(listener, options, ws, socket, metadataOf(request)))
    } else {
      socket.on("error", () => socket.destroy())
      socket.end(`HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n\r\n${refusal}`, () => socket.destroy())
    }
  })

  const context = yield* Effect.context()
  const bind = Effect.callback<void, unknown>((resume) => {
    server.on("error", (error) => {
      if (server.listening) Effect.runForkWith(context)(Effect.logError("Cannot accept a connection", error))
      else resume(Effect.fail(error))
    })
    try {
      server.listen(options.port, options.host, () => resume(Effect.void))
    } catch (error) {
      resume(Effect.fail(error))
    }
  })
  const unbind = Effect.callback<void>((resume) => {
    const cancel = afterGrace(() => handshaker.clients.forEach((ws) => ws.terminate()))
    server.close(() => resume(Effect.sync(cancel)))
    server.closeAllConnections()
  })
  yield* Effect.acquireRelease(
    Effect.mapError(bind, (cause) => listenError(options, cause)),
    () => unbind
  )
  const address = server.address()
  return address === null || typeof address === "string" ? options.port : address.port
})

/** Does the handshake itself: Effect's socket has neither back-pressure on writes nor a frame limit for one route. */
export const makeUpgrade = (listener: Gate, limits: Listener.Limits): Upgrade => {
  const handshaker = makeHandshaker(limits)
  return ({ source }, metadata) =>
    Effect.callback((resume) => {
      if (!(source instanceof IncomingMessage && "upgrade" in source && source.upgrade === true)) {
        return resume(Effect.succeed(false))
      }
      const socket: Duplex = source.socket
      if (socket.destroyed) return resume(Effect.succeed(true))
      // Effect writes no response to a socket that has closed.
      socket.once("close", () => resume(Effect.succeed(true)))
      handshaker.handleUpgrade(source, socket, Buffer.alloc(0), (ws) => {
        const connection = adopt(listener, limits, ws, socket, metadata)
        beforeEnd(socket, () => {
          if (ws.readyState === ws.OPEN) connection.close("shutdown", "the server has stopped")
          socket.once(
            "close",
            afterGrace(() => socket.destroy())
          )
        })
      })
      return Effect.sync(() => void socket.destroy())
    })
}

/**
 * NodeHttpServer stops before the layers of its routes do. All that a route sees of it is a call of `socket.end`,
 * which has to be preceded by the close frame.
 */
const beforeEnd = (socket: Duplex, callback: () => void): void => {
  const end = socket.end.bind(socket)
  socket.end = () => {
    socket.end = end
    if (!socket.destroyed) callback()
    return end()
  }
}
