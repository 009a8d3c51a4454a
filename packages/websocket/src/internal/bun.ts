/** The standalone server on Bun's native one. */
import type { Connection, Server } from "#transport"
import { Effect } from "effect"
import { type BunSocket, linkOf } from "./bunSocket.ts"
import { afterGrace, failureOf } from "./closing.ts"
import { type Listen, listenError, frameBytesOf, upgradeRequiredText } from "./runtime.ts"

interface Data {
  readonly metadata: Server.ConnectionMetadata
  connection?: Connection.Connection
}

type Socket = BunSocket & { readonly data: Data }

interface BunServer {
  readonly port: number
  upgrade(request: Request, options: { readonly data: Data }): boolean
  requestIP(request: Request): { readonly address: string } | null
  stop(force?: boolean): Promise<void>
}

declare const Bun: { serve(options: object): BunServer }

export const listen: Listen = Effect.fnUntraced(function* (listener, options) {
  const fetch = (request: Request, server: BunServer): Response | undefined => {
    const refusal = listener.refusal()
    if (refusal !== undefined) return new Response(refusal, { status: 503 })
    const metadata = {
      headers: Object.fromEntries(request.headers),
      url: request.url.replace(/^https?:\/\/[^/]*/, ""),
      remoteAddress: server.requestIP(request)?.address
    }
    return server.upgrade(request, { data: { metadata } })
      ? undefined
      : new Response(upgradeRequiredText, { status: 426, headers: { upgrade: "websocket" } })
  }
  const websocket = {
    // Past its own limit Bun cuts the socket without a word. The slack lets the connection name the limit first.
    maxPayloadLength: 2 * frameBytesOf(options),
    // Past this one it drops frames. The connection bounds what is unsent.
    backpressureLimit: 2 ** 31 - 1,
    open: (ws: Socket) => {
      ws.data.connection = listener.accept(linkOf(ws), ws.data.metadata)
    },
    message: (ws: Socket, frame: unknown) => ws.data.connection?.receive(frame),
    drain: (ws: Socket) => ws.data.connection?.drained(),
    close: (ws: Socket, code: number, text: string) => ws.data.connection?.ended(failureOf(code, text))
  }
  const server = yield* Effect.acquireRelease(
    Effect.try({
      try: () => Bun.serve({ hostname: options.host, port: options.port, reusePort: false, fetch, websocket }),
      catch: (cause) => listenError(options, cause)
    }),
    (server) => Effect.promise(() => server.stop().finally(afterGrace(() => void server.stop(true))))
  )
  return server.port
})
