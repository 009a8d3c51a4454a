import { Effect } from "effect"
import { both, enter, type Name, openStore } from "../contenders.ts"
import { Measured, Meter, type Payload, payload } from "../domain.ts"
import { compare, expectEqual, interleave, percentile, range, type Row, seconds, single } from "../measure.ts"
import { serve } from "../server.ts"
import * as Task from "../task.ts"

/** From the start of an append to its arrival in another process, at 50 appends a second. */
export const latency: Row = Effect.gen(function* () {
  const count = 250
  const rounds = yield* both(
    Effect.fnUntraced(function* ({ database: { url }, append }, name) {
      const subscriber = yield* Effect.tap(Task.start("subscriber", { name, url, count }), ({ next }) => next())
      return Effect.fnUntraced(function* (round: number) {
        const sentAt: Array<number> = []
        const start = Task.now()
        for (const n of range(count)) {
          yield* Effect.sleep(start + n * 20 - Task.now())
          sentAt.push(Task.now())
          yield* append(`${round}`, n, [payload(n)])
        }
        const arrivals = yield* Effect.timeout(subscriber.next<Array<[n: number, at: number]>>(), "20 seconds")
        yield* expectEqual(
          "The events delivered",
          arrivals.map(([n]) => n),
          range(count)
        )
        return percentile(
          arrivals.map(([n, at]) => at - sentAt[n]!),
          0.99
        )
      })
    })
  )
  return [compare("ms, p99", "Emmett", yield* interleave(rounds, 3), "less")]
})

/** From the start of the burst until the last client, in another process, has its last event. */
export const fanOutBesideSocketIo = Effect.fnUntraced(function* (
  id: string,
  client: "foldstream" | "pusher" | "pusher-own-socket",
  url: string,
  send: (payloads: ReadonlyArray<Payload>) => Effect.Effect<unknown, unknown>
) {
  const [clients, burst] = [500, 1000]
  const { serve: serveSocketIo } = yield* Effect.promise(() => import("../../peers/socketio.mjs"))
  const socketIo = yield* Effect.acquireRelease(Effect.promise(serveSocketIo), ({ close }) => Effect.promise(close))
  const payloads = (round: number) => range(burst, round * burst).map(payload)

  const serverMicros: Record<Name, Array<number>> = { foldstream: [], peer: [] }
  const contend = Effect.fnUntraced(function* (
    name: Name,
    client: string,
    url: string,
    publish: (round: number) => Effect.Effect<unknown, unknown>
  ) {
    const audience = yield* Effect.tap(Task.start("audience", { name: client, url, clients, burst }), ({ next }) =>
      next()
    )
    return Effect.fnUntraced(function* (round: number) {
      const before = process.cpuUsage()
      const took = yield* seconds(Effect.andThen(publish(round), Effect.timeout(audience.next(), "2 minutes")))
      const { user, system } = process.cpuUsage(before)
      if (round > 0) serverMicros[name].push((user + system) / (clients * burst))
      return (clients * burst) / took
    })
  })
  const figures = yield* interleave(
    {
      foldstream: yield* contend("foldstream", client, url, (round) => send(payloads(round))),
      peer: yield* contend("peer", "peer", socketIo.url, (round) =>
        Effect.sync(() => payloads(round).forEach(socketIo.emit))
      )
    },
    3
  )
  return [
    compare("deliveries/s", "socket.io", figures),
    { ...compare("µs of CPU a delivery", "socket.io", serverMicros, "less"), id: `${id}-server` }
  ]
})

export const fanOut: Row = Effect.gen(function* () {
  const store = yield* openStore((yield* enter("foldstream")).database.url)
  return yield* fanOutBesideSocketIo("fan-out", "foldstream", yield* serve(store), (payloads) =>
    store.append({
      stream: Meter.stream("stage"),
      expectedVersion: "any",
      events: payloads.map((data) => Measured.make(data))
    })
  )
})

/** The server's resident memory for each connection that has said hello and subscribed. */
export const idle: Row = Effect.gen(function* () {
  const clients = 5000
  const server = yield* Task.start("server", { url: (yield* enter("foldstream")).database.url })
  const url = yield* server.next<string>()
  const memory = Effect.andThen(server.send("memory"), server.next<NodeJS.MemoryUsage>())
  const connect = (clients: number) =>
    Effect.flatMap(Task.start("audience", { name: "foldstream", url, clients, burst: 1 }), ({ next }) => next())
  const before = yield* Effect.andThen(connect(10), memory)
  const after = yield* Effect.andThen(connect(clients), memory)
  return [
    single("kB each", (after.rss - before.rss) / clients / 1000, {
      heap: (after.heapUsed - before.heapUsed) / clients / 1000
    })
  ]
})
