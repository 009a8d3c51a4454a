/** A transport inside one process. It has the wire format, limits and back-pressure of a socket. */
import { Context, Effect, Layer, type Scope } from "effect"
import * as Client from "./Client.ts"
import * as Connection from "./Connection.ts"
import { ConnectionError, type ServerStartError } from "./Errors.ts"
import { makePipe } from "./internal/pipe.ts"
import * as Listener from "./Listener.ts"
import * as Server from "./Server.ts"

/** A started in-memory server. */
export interface InMemoryServer extends Server.Transport {
  /** Connects a new client, for as long as the scope lasts. The server sees `metadata` on the connection. */
  readonly connector: (
    metadata?: Server.ConnectionMetadata
  ) => Effect.Effect<Client.Transport, ConnectionError, Scope.Scope>
}

/** A `Server.Acceptor` whose every start makes a separate server. */
export interface InMemoryAcceptor {
  readonly start: () => Effect.Effect<InMemoryServer, ServerStartError, Scope.Scope>
}

const connect = Effect.fnUntraced(function* (
  listener: Listener.Listener,
  limits: Listener.Limits,
  metadata: Server.ConnectionMetadata
) {
  const refusal = listener.refusal()
  if (refusal !== undefined) return yield* new ConnectionError({ message: `Cannot connect in memory: ${refusal}` })
  const context = yield* Effect.context()
  const open = Effect.sync(() => {
    const up = makePipe()
    const down = makePipe()
    const client = Connection.makeUnsafe({ ...up.input, flow: down.flow }, { limits, side: "client", context })
    const server = listener.accept({ ...down.input, flow: up.flow }, metadata)
    up.join(client, server)
    down.join(server, client)
    return client
  })
  const client = yield* Effect.acquireRelease(open, (client) => Effect.sync(() => client.close()))
  return client.transport
})

/** The limits hold at both ends. */
export interface Options {
  readonly limits?: Listener.Limits | undefined
}

/** An acceptor whose started server has `connector()`. */
export const make = ({ limits = {} }: Options = {}): Effect.Effect<InMemoryAcceptor> =>
  Effect.succeed({
    start: Effect.fnUntraced(function* () {
      const listener = yield* Listener.make(limits)
      const server = yield* listener.start
      return { ...server, connector: (metadata = {}) => connect(listener, limits, metadata) }
    })
  })

/** An acceptor, and a connector that reaches it whatever the URL. A client may connect before the first start. */
export const layer = ({ limits = {} }: Options = {}): Layer.Layer<Server.Acceptor | Client.Connector> =>
  Layer.effectContext(
    Effect.map(Listener.make(limits), (listener) =>
      Context.make(Server.Acceptor, { start: () => listener.start }).pipe(
        Context.add(Client.Connector, {
          connect: (url) => connect(listener, limits, { headers: {}, url: pathOf(url) })
        })
      )
    )
  )

const pathOf = (url: string): string => url.replace(/^[a-z][\w+.-]*:\/\/[^/?]*\/?/i, "/")
