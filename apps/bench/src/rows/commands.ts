import { Effect } from "effect"
import { ApiClient } from "foldstream/client"
import { WebSocketConnector } from "foldstream/websocket/client"
import { both, enter } from "../contenders.ts"
import { Measure, Meters } from "../domain.ts"
import { compare, interleave, median, range, type Row, seconds, single, sustain } from "../measure.ts"
import * as Task from "../task.ts"
import { write } from "./reads.ts"

const sum = (counts: ReadonlyArray<number>): number => counts.reduce((a, b) => a + b)

/** Each stream gets one command a round, so it has 20 events at first and 25 at last. */
export const many: Row = Effect.gen(function* () {
  const ids = range(2000).map(String)
  const rounds = yield* both(
    Effect.fnUntraced(function* (entrant) {
      yield* Effect.forEach(ids, (id) => write(entrant, id, 20), { concurrency: 16 })
      yield* entrant.database.run("vacuum analyze")
      return Effect.fnUntraced(function* (round: number) {
        const took = yield* seconds(Effect.forEach(ids, entrant.command, { concurrency: 64, discard: true }))
        yield* entrant.verify("", ids.length * (21 + round))
        return ids.length / took
      })
    }),
    { cacheSize: 0 }
  )
  return [compare("commands/s", "Emmett", yield* interleave(rounds))]
})

export const hot: Row = Effect.gen(function* () {
  const rounds = yield* both(({ command, verify }) =>
    Effect.succeed(
      Effect.fnUntraced(function* (round: number) {
        // The stream exists before the race, since Emmett 0.42 lets several writers create one.
        yield* command(`${round}.`)
        const { rate, counts } = yield* sustain(64, () => command(`${round}.`))
        return yield* Effect.as(verify(`${round}.`, sum(counts) + 1), rate)
      })
    )
  )
  return [compare("commands/s", "Emmett", yield* interleave(rounds, 3))]
})

/** From the typed client to a keyed commit and back: 64 callers on one connection, each with its own stream. */
export const overWebSocket = (runtime: "node" | "bun"): Row =>
  Effect.gen(function* () {
    const { database, verify } = yield* enter("foldstream")
    const server = yield* Task.start("server", { url: database.url }, runtime)
    const client = yield* ApiClient.make(Meters, yield* server.next<string>())
    const calling = (callers: number) => (round: number) =>
      Effect.flatMap(
        sustain(callers, (caller) => client.send(Measure, { meter: `${callers}.${round}.${caller}` })),
        ({ rate, counts }) => Effect.as(verify(`${callers}.${round}.`, sum(counts)), rate)
      )
    const { together, alone } = yield* interleave({ together: calling(64), alone: calling(1) })
    return [single("commands/s", median(together), { "one caller": median(alone) })]
  }).pipe(Effect.provide(WebSocketConnector.layer))
