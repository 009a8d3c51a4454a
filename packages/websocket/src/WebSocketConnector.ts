/** The client side of the WebSocket transport, for browsers, Node and Bun. */
import { Client, Connection, ConnectionError } from "#transport"
import { untilOpen } from "#transport/internal"
import { Effect, Layer, Predicate, type Scope } from "effect"
import { closeCodes, closeText, failureOf } from "./internal/closing.ts"
import { parseSocketUrl, redact, redactText } from "./internal/url.ts"

/** What the connector needs of a socket. The standard `WebSocket` and that of the `ws` package both fit. */
export interface WebSocketLike {
  readonly bufferedAmount: number
  send(data: string): void
  close(code?: number, reason?: string): void
  pause?(): unknown
  resume?(): unknown
  addEventListener(type: "open" | "error", listener: (event: unknown) => void): void
  addEventListener(type: "message", listener: (event: { readonly data: unknown }) => void): void
  addEventListener(type: "close", listener: (event: { readonly code: number; readonly reason: string }) => void): void
}

/** The standard `WebSocket`, or a class like it. */
export type WebSocketConstructor = new (url: string) => WebSocketLike

/** How connections are made. */
export interface Options {
  readonly limits?: Connection.Limits | undefined
  /** Defaults to the global `WebSocket`, or to the `ws` package where there is none (Node 20). */
  readonly WebSocket?: WebSocketConstructor | undefined
}

// In a variable, so that a bundler does not pull `ws` into a page.
const fallbackModule: string = "ws"

const loadDefault = async (): Promise<WebSocketConstructor> => {
  if (typeof WebSocket !== "undefined") return WebSocket
  const loaded: { readonly WebSocket: WebSocketConstructor } = await import(
    /* @vite-ignore */ /* webpackIgnore: true */ fallbackModule
  )
  return loaded.WebSocket
}

const linkOf = (socket: WebSocketLike): Connection.Link => ({
  send: (frame) => socket.send(frame),
  unsentBytes: () => socket.bufferedAmount,
  // A browser may send only 1000 and 3000 to 4999, so 1008 goes as 4008.
  close: (reason, message) =>
    reason === "done" ? socket.close(closeCodes.done) : socket.close(closeCodes[reason] + 3000, closeText(message)),
  flow: socket.pause && socket.resume && { pause: () => void socket.pause?.(), resume: () => void socket.resume?.() }
})

const messageOf = (cause: unknown): string =>
  Predicate.hasProperty(cause, "message") && Predicate.isString(cause.message) && cause.message !== ""
    ? cause.message
    : "the server is unreachable, or refused the WebSocket handshake"

/** Opens a connection that lasts as long as the scope. */
export const connect: (
  url: string,
  options?: Options
) => Effect.Effect<Client.Transport, ConnectionError, Scope.Scope> = Effect.fnUntraced(function* (url, options = {}) {
  const target = parseSocketUrl(url)
  if (target === undefined) {
    return yield* new ConnectionError({ message: "Cannot connect: the URL is not like ws://host:port/path" })
  }
  const shown = redact(target)
  // The cause is left off, as it may hold the whole URL.
  const refused = (reason: string): ConnectionError =>
    new ConnectionError({ url: shown, message: `Cannot connect to ${shown}: ${redactText(reason, target)}` })

  const Socket =
    options.WebSocket ??
    (yield* Effect.tryPromise({
      try: loadDefault,
      catch: () => refused("this runtime has no WebSocket; install `ws`, or pass the `WebSocket` option")
    }))
  const context = yield* Effect.context()

  const dial = (settle: (failure?: ConnectionError) => void): Connection.Connection => {
    const socket = new Socket(target.href)
    const annotations = { url: shown }
    const connection = Connection.makeUnsafe(linkOf(socket), {
      limits: options.limits,
      side: "client",
      context,
      annotations
    })
    const ended = (failure: string | undefined): void => {
      connection.ended(failure && redactText(failure, target))
      settle(refused(failure ?? "it closed"))
    }
    socket.addEventListener("open", () => settle())
    socket.addEventListener("message", (event) => connection.receive(event.data))
    socket.addEventListener("error", (event) => ended(messageOf(event)))
    socket.addEventListener("close", (event) => ended(failureOf(event.code, event.reason)))
    return connection
  }

  return yield* untilOpen((settle) =>
    Effect.try({ try: () => dial(settle), catch: (cause) => refused(messageOf(cause)) })
  )
})

/** `connect` as a `Client.Connector`. */
export const layer = (options?: Options): Layer.Layer<Client.Connector> =>
  Layer.succeed(Client.Connector, { connect: (url) => connect(url, options) })
