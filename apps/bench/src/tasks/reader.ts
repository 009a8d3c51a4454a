/** Reads the whole log or folds one stream, and gives the most heap that it held, sampled after full collections. */
import { Effect, Stream } from "effect"
import { Aggregate, Event, EventStore } from "foldstream"
import { openStore } from "../contenders.ts"
import { add, Measured, model, none, type Payload, type Totals, totalsOf } from "../domain.ts"
import { expectEqual } from "../measure.ts"
import * as Task from "../task.ts"

await Task.run(
  Effect.fnUntraced(function* (
    { url, what, count }: { url: string; what: "log" | "stream"; count: number },
    row: Task.Peer
  ) {
    let most = 0
    const step = (state: Totals, data: Payload): Totals => {
      if ((state.count + 1) % (count / 10) === 0) most = Math.max(most, Task.retained().heapUsed)
      return add(state, data)
    }
    const read: Effect.Effect<Totals, unknown, EventStore> =
      what === "log"
        ? Stream.runFold(
            Stream.take(Event.subscribe([Measured]), count),
            () => none,
            (state, { data }) => step(state, data)
          )
        : Effect.map(Aggregate.make("meter", { ...model, evolve: { Measured: step } }).load("0"), ({ state }) => state)
    yield* expectEqual(
      "The events read",
      yield* Effect.provideService(read, EventStore, yield* openStore(url)),
      totalsOf(count)
    )
    yield* row.send(Task.megabytes(most))
  })
)
