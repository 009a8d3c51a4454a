/** Many clients of one stream. Each checks every event's number, and the row hears when all have a whole burst. */
import { Effect, Stream } from "effect"
import { ApiClient } from "foldstream/client"
import { WebSocketConnector } from "foldstream/websocket/client"
import { Meter, Meters, type Payload } from "../domain.ts"
import { range } from "../measure.ts"
import * as Task from "../task.ts"

await Task.run(
  Effect.fnUntraced(function* (
    { name, url, clients, burst }: { name: string; url: string; clients: number; burst: number },
    row: Task.Peer
  ) {
    let complete = 0
    const listener = () => {
      let expected = 0
      return ({ n }: Payload): void => {
        if (n !== expected++) throw new Error(`A client got event ${n} in place of ${expected - 1}`)
        if (expected % burst === 0 && ++complete % clients === 0) Effect.runSync(row.send("burst"))
      }
    }
    const foldstream = Effect.gen(function* () {
      const client = yield* ApiClient.make(Meters, url, { heartbeat: "5 minutes" })
      const onEvent = listener()
      yield* Stream.runForEachArray(client.subscribe(Meter, "stage"), (events) =>
        Effect.sync(() => events.forEach(({ data }) => onEvent(data)))
      ).pipe(Effect.tapCause(Effect.logError), Effect.forkScoped)
      // The welcome, the answer to the first ping, and the subscription's confirmation.
      while ((yield* client.statistics).messagesReceived < 3) yield* Effect.sleep(10)
    })
    const socketIo = Effect.promise(async () => (await import("../../peers/socketio.mjs")).connect(url, listener()))
    const pusher = Effect.promise(async () => {
      const { connect, useWs } = await import("../pusherClient.ts")
      if (name === "pusher") useWs()
      return connect(url, listener())
    })
    const connect = name === "peer" ? socketIo : name === "foldstream" ? foldstream : pusher
    yield* Effect.forEach(range(clients), () => connect, { concurrency: 50 })
    yield* row.send("ready")
  }, Effect.provide(WebSocketConnector.layer()))
)
