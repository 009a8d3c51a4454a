/** Callers that keep sending commands to one stream, as others do in other processes. */
import { Effect } from "effect"
import { open } from "../contenders.ts"
import { seconds, sustain } from "../measure.ts"
import * as Task from "../task.ts"

await Task.run(
  Effect.fnUntraced(function* ({ url, callers }: { url: string; callers: number }, row: Task.Peer) {
    const { command } = yield* open.foldstream(url)
    yield* row.send("ready")
    while (true) {
      const id = yield* row.next<string>()
      const waits: Array<number> = []
      const { rate } = yield* sustain(callers, () => Effect.map(seconds(command(id)), (wait) => waits.push(wait)))
      yield* row.send({ rate, waits })
    }
  })
)
