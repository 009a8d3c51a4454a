import { Effect } from "effect"
import { openStore } from "../contenders.ts"
import { serve } from "../server.ts"
import * as Task from "../task.ts"

await Task.run(
  Effect.fnUntraced(function* ({ url }: { url: string }, row: Task.Peer) {
    yield* row.send(yield* serve(yield* openStore(url)))
    while (true) yield* Effect.andThen(row.next(), () => row.send(Task.retained()))
  })
)
