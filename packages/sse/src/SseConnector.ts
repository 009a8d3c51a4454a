/** The client side of the SSE transport, for browsers, Node and Bun. */
import { Client, Connection, ConnectionError } from "#transport"
import { untilOpen } from "#transport/internal"
import { Effect, Layer, type Scope } from "effect"
import { dial } from "./internal/dial.ts"

/** How connections are made. */
export interface Options {
  readonly limits?: Connection.Limits | undefined
  /** Sent with every request. The server sees those of the first as the connection's metadata. */
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** Defaults to the global `fetch`. */
  readonly fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined
}

/** In a browser the URL may be relative to the page. */
const parseUrl = (url: string): URL | undefined => {
  try {
    const parsed = new URL(url, typeof location === "undefined" ? undefined : location.href)
    return parsed.protocol === "http:" || parsed.protocol === "https:" ? parsed : undefined
  } catch {
    return undefined
  }
}

/** Opens a connection that lasts as long as the scope. */
export const connect: (
  url: string,
  options?: Options
) => Effect.Effect<Client.Transport, ConnectionError, Scope.Scope> = Effect.fnUntraced(function* (url, options = {}) {
  const target = parseUrl(url)
  if (target === undefined) {
    return yield* new ConnectionError({ message: "Cannot connect: the URL is not like http://host:port/path" })
  }
  const shown = target.origin + target.pathname
  const context = yield* Effect.context()
  const { fetch = globalThis.fetch, limits: { unreadBytes = 64 * 1024 * 1024 } = {} } = options

  const open = (settle: (failure?: ConnectionError) => void): Connection.Connection =>
    dial({
      request: (init) =>
        fetch(target.href, {
          ...init,
          headers: { ...options.headers, ...init.headers },
          // Cookies go as they do with a WebSocket. A redirect would take the connection's id elsewhere.
          credentials: "include",
          redirect: "error",
          cache: "no-store"
        }),
      adopt: (link) =>
        Connection.makeUnsafe(link, { limits: options.limits, side: "client", context, annotations: { url: shown } }),
      maxEventSize: unreadBytes,
      settled: (failure) => {
        const message = `Cannot connect to ${shown}: ${failure}`
        settle(failure ? new ConnectionError({ url: shown, message }) : undefined)
      }
    })

  return yield* untilOpen((settle) => Effect.sync(() => open(settle)))
})

/** `connect` as a `Client.Connector`. */
export const layer = (options?: Options): Layer.Layer<Client.Connector> =>
  Layer.succeed(Client.Connector, { connect: (url) => connect(url, options) })
