import { Effect, Layer } from "effect"
import { EventStore } from "foldstream"
import { openStore } from "../contenders.ts"
import { readings } from "../domain.ts"
import * as Task from "../task.ts"

/** Tells its peak memory at first, once it has been told to start the projection, and whenever it is asked. */
await Task.run(
  Effect.fnUntraced(function* ({ url, version }: { url: string; version: number }, row: Task.Peer) {
    const store = yield* openStore(url)
    const report = Effect.suspend(() => row.send(Task.megabytes(process.resourceUsage().maxRSS * 1024)))
    yield* Effect.andThen(report, row.next())
    yield* Effect.provideService(Layer.build(readings(version).layer), EventStore, store)
    while (true) yield* Effect.andThen(report, row.next())
  })
)
