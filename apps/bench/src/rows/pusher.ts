import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { Context, Effect, Layer, Redacted } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { MemoryBroadcaster } from "foldstream/channels"
import { PusherServer } from "foldstream/pusher"
import { createServer } from "node:http"
import type { Row } from "../measure.ts"
import { fanOutBesideSocketIo } from "./delivery.ts"

/** `fan-out`, with one trigger for each event and real pusher-js clients. */
export const fanOut = (client: "pusher" | "pusher-own-socket"): Row =>
  Effect.gen(function* () {
    const app = { id: "bench", key: "bench", secret: Redacted.make(crypto.randomUUID()) }
    const services = yield* HttpRouter.serve(PusherServer.layer(app), {
      disableLogger: true,
      disableListenLog: true
    }).pipe(
      Layer.provideMerge([
        NodeHttpServer.layerServer(createServer, { host: "127.0.0.1", port: 0 }),
        MemoryBroadcaster.layer()
      ]),
      Layer.build
    )
    const url = HttpServer.formatAddress(Context.get(services, HttpServer.HttpServer).address)
    return yield* fanOutBesideSocketIo(`${client}-fan-out`, client, url, (payloads) =>
      Effect.forEach(payloads, (data) => PusherServer.trigger(app, { channels: ["stage"], name: "event", data })).pipe(
        Effect.provide(services)
      )
    )
  })
