/** The album as a process of its own, on Node or Bun. With `HOLD` it never gets past a file's last byte. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Layer, Redacted } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { Attachments, DiskFiles } from "foldstream/attachments"
import { PostgresStore } from "foldstream/postgres"
import { createServer } from "node:http"
import { album } from "./album.ts"

const { DATABASE_URL, DIRECTORY, PORT, HOLD } = process.env
const port = Number(PORT ?? 0)
const http: Layer.Layer<HttpServer.HttpServer, unknown> =
  "Bun" in globalThis
    ? (await import("@effect/platform-bun/BunHttpServer")).layerServer({ hostname: "127.0.0.1", port })
    : NodeHttpServer.layer(createServer, { host: "127.0.0.1", port })
const validators = HOLD ? [() => Effect.andThen(Console.log("holding"), Effect.never)] : []

HttpRouter.serve(album(), { disableLogger: true, disableListenLog: true }).pipe(
  HttpServer.withLogAddress,
  Layer.provide(http),
  Layer.provide(Attachments.layer({ types: ["image/*"], validators })),
  Layer.provide([
    PostgresStore.layer({ url: Redacted.make(DATABASE_URL!) }),
    DiskFiles.layer({ directory: DIRECTORY! })
  ]),
  Layer.launch,
  NodeRuntime.runMain
)
