/** A transport of your own: one frame a line, over TCP. */
import { Effect, Layer, type Scope } from "effect"
import { Client, Connection, ConnectionError, Listener, Server, ServerStartError } from "foldstream/transport"
import * as Net from "node:net"

/** `Connection` bounds whole frames. What is gathered before one is complete is the adapter's to bound. */
const maxLine = 64 * 1024 * 1024

const linkOf = (socket: Net.Socket): Connection.Link => ({
  send: (frame) => void socket.write(`${frame}\n`),
  unsentBytes: () => socket.writableLength,
  // A peer that has stopped reading would never take the rest.
  close: () => void (socket.end(), setTimeout(() => socket.destroy(), 1000).unref()),
  flow: { pause: () => void socket.pause(), resume: () => void socket.resume() }
})

const wire = (socket: Net.Socket, connection: Connection.Connection): void => {
  let rest = ""
  socket.setNoDelay().setEncoding("utf8")
  socket.on("data", (text: string) => {
    const lines = text.split("\n")
    lines[0] = rest + lines[0]
    rest = lines.pop() ?? ""
    for (const line of lines) connection.receive(line)
    if (rest.length > maxLine) socket.destroy(new Error(`a line was over ${maxLine} characters`))
  })
  socket.on("drain", connection.drained)
  socket.on("error", (error) => connection.ended(error.message))
  socket.on("close", () => connection.ended())
}

export const connect = Effect.fn(function* (
  url: string
): Effect.fn.Return<Client.Transport, ConnectionError, Scope.Scope> {
  const { hostname, port } = new URL(url)
  const socket = yield* Effect.callback<Net.Socket, ConnectionError>((resume) => {
    const socket = Net.connect(Number(port), hostname, () => resume(Effect.succeed(socket)))
    socket.once("error", (cause) => resume(new ConnectionError({ message: cause.message, cause, url })))
    return Effect.sync(() => socket.destroy())
  })
  const connection = Connection.makeUnsafe(linkOf(socket), { side: "client", context: yield* Effect.context() })
  wire(socket, connection)
  yield* Effect.addFinalizer(() => Effect.sync(() => connection.close()))
  return connection.transport
})

export const listen = Effect.fn(function* (
  port: number
): Effect.fn.Return<Server.Transport & { readonly url: string }, ServerStartError, Scope.Scope> {
  const listener = yield* Listener.make()
  const server = Net.createServer((socket) =>
    wire(socket, listener.accept(linkOf(socket), { remoteAddress: socket.remoteAddress }))
  )
  yield* Effect.addFinalizer(() => Effect.sync(() => server.close()))
  yield* Effect.callback<void, ServerStartError>((resume) => {
    server.once("error", (cause) => resume(new ServerStartError({ message: cause.message, cause })))
    server.listen(port, "127.0.0.1", () => resume(Effect.void))
  })
  const address = server.address()
  return { ...(yield* listener.start), url: `tcp://127.0.0.1:${typeof address === "object" ? address?.port : port}` }
})

export const layerConnector: Layer.Layer<Client.Connector> = Layer.succeed(Client.Connector, { connect })

export const layerAcceptor = (port: number): Layer.Layer<Server.Acceptor> =>
  Layer.succeed(Server.Acceptor, { start: () => listen(port) })
