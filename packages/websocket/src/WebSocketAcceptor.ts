/** The server side of the WebSocket transport: through `ws` on Node, and on Bun's native server. */
import { Listener, Server, ServerStartError } from "#transport"
import { Effect, Layer, type Scope } from "effect"
import type { HttpRouter } from "effect/http"
import * as Bun from "./internal/bun.ts"
import { loadNode } from "./internal/loadNode.ts"
import { mount } from "./internal/route.ts"
import { authorityOf } from "./internal/runtime.ts"

/** Where an acceptor with a port of its own listens. */
export interface Options {
  readonly limits?: Listener.Limits | undefined
  /** 0 takes any free port. */
  readonly port: number
  /** Default 127.0.0.1. */
  readonly host?: string | undefined
}

/** Where an acceptor is mounted. */
export interface RouteOptions {
  readonly limits?: Listener.Limits | undefined
  readonly path: `/${string}`
}

/** A started WebSocket server. It accepts on every path. */
export interface WebSocketServer extends Server.Transport {
  readonly address: { readonly host: string; readonly port: number }
  /** The address as a `ws://` URL. */
  readonly url: string
}

/** A `Server.Acceptor` whose started server tells its address. */
export interface WebSocketAcceptor {
  readonly start: () => Effect.Effect<WebSocketServer, ServerStartError, Scope.Scope>
}

const start = Effect.fnUntraced(function* ({ host = "127.0.0.1", port, limits = {} }: Options) {
  if (!Number.isInteger(port) || port < 0 || port > 65535) {
    return yield* new ServerStartError({ message: `Cannot listen on port ${port}: it must be from 0 to 65535` })
  }
  const { listen } = "Bun" in globalThis ? Bun : yield* loadNode
  const listener = yield* Listener.make(limits)
  const address = { host, port: yield* listen(listener, { ...limits, host, port }) }
  // Started last and so stopped first: clients are told to go before the socket server waits for them.
  const transport = yield* listener.start
  return { ...transport, address, url: `ws://${authorityOf(address)}` }
})

/** An acceptor that listens on a port of its own once it is started. */
export const make = (options: Options): Effect.Effect<WebSocketAcceptor> =>
  Effect.succeed({ start: () => start(options) })

/** `make` as a layer. */
export const layer = (options: Options): Layer.Layer<Server.Acceptor> => Layer.effect(Server.Acceptor, make(options))

/** An acceptor on one path of the application's router, served by `NodeHttpServer` on Node or `BunHttpServer` on Bun. */
export const layerRoute = ({
  path,
  limits = {}
}: RouteOptions): Layer.Layer<Server.Acceptor, never, HttpRouter.HttpRouter> =>
  Layer.effect(
    Server.Acceptor,
    Effect.flatMap(Listener.make(limits), (listener) =>
      Effect.as(mount(path, listener, limits), { start: () => listener.start })
    )
  )
