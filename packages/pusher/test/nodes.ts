/** Nodes in this process, each with an HTTP server of its own on loopback, and a receiver for their webhooks. */
import { Context, Effect, Exit, Layer, Redacted, Scope } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { Broadcaster } from "foldstream"
import { type BroadcasterOptions, Relay } from "foldstream/channels"
import { PusherServer } from "foldstream/pusher"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { text } from "node:stream/consumers"
import { onTestFinished } from "vitest"
import { httpServer } from "../../websocket/test/servers.ts"
import { backend, credentials } from "./clients.ts"

export const app = { id: credentials.appId, key: credentials.key, secret: Redacted.make(credentials.secret) }

export const startNode = async (
  relay: Relay.Relay,
  options: Partial<PusherServer.Options> = {},
  broadcasting?: BroadcasterOptions
) => {
  const scope = Scope.makeUnsafe()
  const stop = () => Effect.runPromise(Scope.close(scope, Exit.void))
  onTestFinished(stop)
  const services = await HttpRouter.serve(PusherServer.layer({ ...app, ...options }), {
    disableLogger: true,
    disableListenLog: true
  }).pipe(
    Layer.provideMerge([httpServer, Layer.effect(Broadcaster, Relay.toBroadcaster(relay, broadcasting))]),
    Layer.buildWithScope(scope),
    Effect.runPromise
  )
  const { port } = new URL(HttpServer.formatAddress(Context.get(services, HttpServer.HttpServer).address))
  return { port: Number(port), stop, broadcaster: Context.get(services, Broadcaster) }
}

export const twoNodes = async (options?: Partial<PusherServer.Options>): Promise<[number, number]> => {
  const relay = Relay.inMemory()
  return [(await startNode(relay, options)).port, (await startNode(relay, options)).port]
}

/** Keeps the events whose signature the `pusher` package accepts. It answers the first `failures` requests with 500. */
export const receiver = async (failures = 0) => {
  const events: Array<any> = []
  const server = createServer((request, response) => {
    void text(request).then((rawBody) => {
      const webhook = backend(port).webhook({ headers: request.headers, rawBody })
      const accepted = failures-- <= 0 && webhook.isValid()
      if (accepted) events.push(...webhook.getEvents())
      response.writeHead(accepted ? 200 : 500).end()
    })
  })
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve))
  onTestFinished(() => void server.close())
  const { port } = server.address() as AddressInfo
  const seen = () => events.map(({ name, channel, user_id }) => [name, channel, user_id].join(" ").trim())
  const webhook = { url: `http://127.0.0.1:${port}/hook`, allowAddress: (address: string) => address === "127.0.0.1" }
  return { events, seen, webhook }
}
