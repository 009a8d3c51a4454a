/** Serves attachments on a disk, and tells its resident memory now and at its peak. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { Context, Effect, Layer } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { Api, EventStore } from "foldstream"
import { AttachmentRoutes, Attachments, DiskFiles } from "foldstream/attachments"
import { MemoryBroadcaster } from "foldstream/channels"
import { Access, ApiServer } from "foldstream/server"
import { createServer } from "node:http"
import { openStore } from "../contenders.ts"
import * as Task from "../task.ts"

const api = ApiServer.layerWithoutTransport(Api.make({}), {
  handlers: {},
  attachments: Attachments.Attachments,
  authenticate: Access.anonymous,
  authorize: Access.allowAll
})

await Task.run(
  Effect.fnUntraced(function* ({ url, directory }: { url: string; directory: string }, row: Task.Peer) {
    const store = Layer.succeed(EventStore, yield* openStore(url))
    const routes = Layer.provide(AttachmentRoutes.layer(), api)
    const context = yield* HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
      Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
      Layer.provide(Attachments.layer({ types: ["*"], limits: { fileBytes: 2 ** 30 } })),
      Layer.provide([store, DiskFiles.layer({ directory }), MemoryBroadcaster.layer()]),
      Layer.build
    )
    yield* row.send(HttpServer.formatAddress(Context.get(context, HttpServer.HttpServer).address))
    const memory = () => ({ now: Task.retained().rss, peak: process.resourceUsage().maxRSS * 1024 })
    while (true) yield* Effect.andThen(row.next(), () => row.send(memory()))
  })
)
