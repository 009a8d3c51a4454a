/** The box office. docs/demo.md describes it. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Console, Effect, Layer, Logger, Redacted } from "effect"
import { HttpRouter, HttpServer } from "effect/http"
import { Attachments } from "foldstream/attachments"
import { ApiServer } from "foldstream/server"
import { maxMebibytes, posterTypes } from "./domain/poster.ts"
import * as Accounts from "./server/Accounts.ts"
import * as HoldExpiry from "./server/holdExpiry.ts"
import { listen, runtime } from "./server/listen.ts"
import * as PosterReview from "./server/posterReview.ts"
import { routes } from "./server/routes.ts"
import { seed } from "./server/seed.ts"
import * as Settings from "./server/settings.ts"
import { chooseStore } from "./server/store.ts"

const serve = Effect.fnUntraced(function* (settings: Settings.Settings) {
  const store = yield* chooseStore(settings)

  const announce = Effect.gen(function* () {
    const { address } = yield* HttpServer.HttpServer
    const { adminToken } = yield* Accounts.Accounts
    const lines = [`Box office on ${runtime}: ${HttpServer.formatAddress(address)}`, `Data: ${store.location}`]
    if (settings.adminToken === undefined) lines.push(`ADMIN_TOKEN=${Redacted.value(adminToken)}`)
    yield* Console.log(lines.join("\n"))
  })

  return yield* Layer.effectDiscard(announce).pipe(
    Layer.provide(ApiServer.drainFirst(HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }))),
    Layer.provide([
      Accounts.layer(settings.adminToken),
      Layer.effectDiscard(seed),
      HoldExpiry.layer(settings.holdSeconds * 1000),
      PosterReview.layer
    ]),
    Layer.provide(Attachments.layer({ types: posterTypes, limits: { fileBytes: maxMebibytes * 2 ** 20 } })),
    Layer.provide(store.layer),
    Layer.launch
  )
}, Effect.scoped)

const logs = ({ logFormat }: Settings.Settings) =>
  logFormat === "json" ? Logger.layer([Logger.consoleJson, Logger.tracerLogger]) : Layer.empty

// Each step of a shutdown has its own limit. This is for one that hangs all the same.
process.once("SIGTERM", () => setTimeout(() => process.exit(1), 25_000).unref())

Settings.read.pipe(
  // The port comes first, so that a taken one is reported before any database is started.
  Effect.flatMap((settings) => Effect.provide(serve(settings), Layer.provideMerge(listen(settings), logs(settings)))),
  Effect.catch(({ message }) => {
    process.exitCode = 1
    return Console.error(`The demo cannot start. ${message}`)
  }),
  // It only handles signals, so it suits Bun as well.
  NodeRuntime.runMain
)
