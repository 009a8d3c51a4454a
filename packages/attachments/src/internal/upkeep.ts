/** What every node does in the background. All of it is safe to do twice, so there is no lease. */
import { type EventStore, Personal, type ReadError } from "#core"
import { Effect, Schedule, type Scope, Stream } from "effect"
import type { Engine } from "./engine.ts"
import { assemble, hasAllPieces, quietMillis } from "./finish.ts"
import * as Lifecycle from "./lifecycle.ts"
import type { Found } from "./records.ts"

export const run = Effect.fnUntraced(function* (
  engine: Engine
): Effect.fn.Return<void, ReadError, EventStore | Scope.Scope> {
  const { records, settings } = engine
  const interval = Math.min(quietMillis, settings.expireMillis / 2)
  const logged = (message: string) => Effect.ignoreCause({ log: "Warn", message })

  const tend = Effect.fnUntraced(function* (upload: Found) {
    const { id, state, age } = upload
    if (state !== "receiving") return yield* Lifecycle.settle(engine, id)
    if (hasAllPieces(upload) && age > interval)
      yield* logged(`Upload ${id} could not be finished`)(assemble(engine, upload))
    if (age <= settings.expireMillis) return
    yield* Lifecycle.remove(engine, id, (now) => now.state === "receiving" && now.offset === upload.offset)
  })

  // Concurrently, so that one large file does not hold up the rest of the round.
  yield* records.list("pending").pipe(
    Stream.mapEffect((upload) => logged(`Upload ${upload.id} is held up`)(tend(upload)), {
      concurrency: 4,
      unordered: true
    }),
    Stream.runDrain,
    logged("The sweep of uploads failed"),
    Effect.repeat(Schedule.spaced(interval)),
    Effect.forkScoped
  )

  yield* Personal.onForget("attachments", (subject) =>
    Stream.runForEach(records.list({ subject }), ({ id, state }) =>
      state === "removed" ? Lifecycle.settle(engine, id) : Lifecycle.remove(engine, id, () => true)
    )
  )
})
