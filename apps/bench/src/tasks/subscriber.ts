import { Effect } from "effect"
import { type Name, open } from "../contenders.ts"
import * as Task from "../task.ts"

await Task.run(
  Effect.fnUntraced(function* ({ name, url, count }: { name: Name; url: string; count: number }, row: Task.Peer) {
    const { consume } = yield* open[name](url)
    const arrivals: Array<[number, number]> = []
    yield* row.send("ready")
    yield* consume(
      ({ n }) => arrivals.push([n, Task.now()]) === count && Effect.runSync(row.send(arrivals.splice(0))),
      false
    )
  })
)
