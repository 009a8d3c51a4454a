import { Effect, Layer } from "effect"
import { EventStore } from "foldstream"
import { openStore } from "../contenders.ts"
import { Readings } from "../domain.ts"
import * as Task from "../task.ts"

await Task.run(
  Effect.fnUntraced(function* ({ url }: { url: string }, row: Task.Peer) {
    yield* Effect.provideService(Layer.build(Readings.layer), EventStore, yield* openStore(url))
    yield* row.send("ready")
    while (true)
      yield* Effect.andThen(row.next(), () => row.send(Task.megabytes(process.resourceUsage().maxRSS * 1024)))
  })
)
