import { assert, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { freshSchema } from "../../../test/stores.ts"
import { open, until } from "./faults.ts"

setFlagsFromString("--expose-gc")
const collect: () => void = runInNewContext("gc")

it.live("the heap levels off while one subscriber follows a million events", () =>
  Effect.gen(function* () {
    const store = yield* open(freshSchema())
    let seen = 0
    yield* Effect.forkScoped(
      Stream.runForEach(store.subscribe(), ({ position }) => Effect.sync(() => (seen += Number(position === seen + 1))))
    )
    const events = Array.from({ length: 500 }, (_, n) => ({ type: "Noted", data: { n } }))
    const heapAt = Effect.fnUntraced(function* (count: number) {
      for (let head = seen; head < count;) {
        head = (yield* store.append({ stream: "s-1", expectedVersion: "any", events })).position
      }
      yield* until(() => seen === count)
      collect()
      return process.memoryUsage().heapUsed
    })
    const early = yield* heapAt(200_000)
    // Four bytes an event, which is less than one pointer.
    assert.isBelow((yield* heapAt(1_000_000)) - early, 4 * 800_000)
  })
)
