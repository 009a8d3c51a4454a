/** Imports a help desk's ticket log through the WebSocket client into Postgres. docs/demo.md describes it. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Config, Console, Duration, Effect, Layer } from "effect"
import type { Command } from "foldstream"
import { ApiClient } from "foldstream/client"
import { PostgresStore } from "foldstream/postgres"
import { EmbeddedPostgres } from "foldstream/postgres/embedded"
import { Access, ApiServer } from "foldstream/server"
import { Server } from "foldstream/transport"
import { WebSocketAcceptor, WebSocketConnector } from "foldstream/websocket"
import { countEvents, describe, readTickets } from "./helpdesk/figures.ts"
import { BadFile, readCommands } from "./helpdesk/file.ts"
import { handlers, HelpDesk, RecordActivity } from "./helpdesk/tickets.ts"

type Commands = ReadonlyArray<Command.Input<typeof RecordActivity>>

const store = Layer.unwrap(
  Effect.gen(function* () {
    const given = yield* Config.withDefault(Config.Redacted("DATABASE_URL"), undefined)
    const directory = yield* Config.withDefault(Config.String("DATA_DIR"), ".data/helpdesk")
    const url = given ?? (yield* EmbeddedPostgres.start({ directory })).url
    return PostgresStore.layer({ url, schema: "helpdesk" })
  })
)

/** Serves on a free loopback port, and gives its address. */
const serve = Effect.gen(function* () {
  const server = yield* (yield* WebSocketAcceptor.make({ port: 0 })).start()
  yield* ApiServer.layer(HelpDesk, { handlers, authenticate: Access.anonymous, authorize: Access.allowAll }).pipe(
    Layer.provide(Layer.succeed(Server.Acceptor, { start: () => Effect.succeed(server) })),
    Layer.build
  )
  return server.url
})

/** Many tickets at once, and the lines of each one after another. */
const send = (client: ApiClient.ApiClient<typeof HelpDesk>, commands: Commands) =>
  Effect.forEach(
    Map.groupBy(commands, ({ ticket }) => ticket).values(),
    (lines) =>
      Effect.forEach(lines, (line) =>
        client.send(RecordActivity, line, { idempotencyKey: `${line.file}:${line.place}` })
      ),
    { concurrency: 200, discard: true }
  )

const importAll = Effect.fnUntraced(function* (commands: Commands) {
  const client = yield* ApiClient.make(HelpDesk, yield* serve)
  const before = yield* readTickets
  const [time, after] = yield* Effect.timed(Effect.andThen(send(client, commands), readTickets))
  yield* Console.log(describe(after))
  yield* Console.log(`Added: ${countEvents(after) - countEvents(before)} events from ${commands.length} lines`)
  yield* Console.log(`Time: ${Duration.toSeconds(time).toFixed(1)} s`)
}, Effect.scoped)

Effect.gen(function* () {
  const [path, ...rest] = process.argv.slice(2)
  if (path === undefined || rest.length > 0) return yield* new BadFile({ message: "Usage: npm run helpdesk -- FILE" })
  const commands = yield* readCommands(path)
  yield* Effect.provide(importAll(commands), [store, WebSocketConnector.layer()])
}).pipe(
  Effect.catch(({ message }) => {
    process.exitCode = 1
    return Console.error(message)
  }),
  NodeRuntime.runMain
)
