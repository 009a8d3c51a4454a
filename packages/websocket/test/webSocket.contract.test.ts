import { Effect } from "effect"
import {
  runClientServerContractTests,
  runClientTransportContractTests,
  runServerTransportContractTests,
  type TransportSetup
} from "foldstream/testing"
import { WebSocketAcceptor, WebSocketConnector } from "foldstream/websocket"
import { WebSocket as Ws } from "ws"
import { mounted, runtime, standalone, type Start } from "./servers.ts"

const connectRaw = Effect.fnUntraced(function* (url: string) {
  const socket = yield* Effect.acquireRelease(
    Effect.sync(() => new WebSocket(url)),
    (socket) => Effect.sync(() => socket.close())
  )
  yield* Effect.callback<void>((resume) => socket.addEventListener("open", () => resume(Effect.void)))
  return (frame: string) => socket.send(frame)
})

const setupFor = (start: Start, options?: WebSocketConnector.Options): TransportSetup =>
  Effect.fnUntraced(function* () {
    const { server, url, port } = yield* start()
    const rival = yield* WebSocketAcceptor.make({ port })
    return {
      server,
      connect: WebSocketConnector.connect(url, options),
      connectRaw: connectRaw(url),
      startOnSameAddress: rival.start()
    }
  })

for (const [name, start] of Object.entries({ standalone, mounted })) {
  runClientTransportContractTests(`${name} WebSocket on ${runtime}`, setupFor(start))
  runServerTransportContractTests(`${name} WebSocket on ${runtime}`, setupFor(start))
  runClientServerContractTests(`${name} WebSocket on ${runtime}`, setupFor(start))
}

runClientTransportContractTests(`the constructor of ws on ${runtime}`, setupFor(standalone, { WebSocket: Ws }))
