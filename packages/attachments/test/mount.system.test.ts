import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { Effect, Layer } from "effect"
import { HttpRouter } from "effect/http"
import express from "express"
import { Attachments, DiskFiles } from "foldstream/attachments"
import { MemoryStore } from "foldstream/memory"
import { once } from "node:events"
import type { AddressInfo } from "node:net"
import { expect, it, onTestFinished } from "vitest"
import { temporaryDirectory } from "../../../apps/demo/test/processes.ts"
import { album } from "./album.ts"
import { clientOf, png, sha256 } from "./clients.ts"
import { scoped } from "./harness.ts"

const routes = () =>
  album().pipe(
    Layer.provide(Attachments.layer({ types: ["image/*"] })),
    Layer.provide([MemoryStore.layer(), DiskFiles.layer({ directory: temporaryDirectory() })])
  )

it("the routes work as a web handler", async () => {
  const { handler, dispose } = HttpRouter.toWebHandler(routes(), { disableLogger: true })
  onTestFinished(dispose)
  const ask = (path: string, method: string, headers: object, body: BodyInit | null = null) =>
    handler(
      new Request(`http://localhost${path}`, { method, body, headers: { authorization: "Bearer ada", ...headers } })
    )
  const bytes = png(300_000)
  const tus = { "tus-resumable": "1.0.0" }
  const path = (await ask("/attachments", "POST", { ...tus, "upload-length": "300000" })).headers.get("location")!
  await ask(path, "PATCH", { ...tus, "upload-offset": "0", "content-type": "application/offset+octet-stream" }, bytes)
  expect(sha256(await (await ask(path, "GET", {})).bytes())).toBe(sha256(bytes))
})

it("the routes work under a mount point of Express", async () => {
  const { open } = scoped()
  const scope = await open(Effect.scope)
  const handler = await open(NodeHttpServer.makeHandler(await open(HttpRouter.toHttpEffect(routes())), { scope }))
  const server = express().use("/api", handler).listen(0, "127.0.0.1")
  onTestFinished(() => server.close().closeAllConnections())
  await once(server, "listening")
  const bytes = png()
  const { upload } = clientOf(`http://127.0.0.1:${(server.address() as AddressInfo).port}/api`)
  expect((await upload(bytes)).hash).toBe(sha256(bytes))
})
