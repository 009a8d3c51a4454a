/** Draws operations, sends them, and records every answer. */
import { Effect, Random } from "effect"
import type { Answer, Operation } from "./history.ts"
import { lanes, type Plan, remind } from "./plans.ts"
import { toAnswer, type Writer } from "./writers.ts"

export interface Workload {
  readonly operations: ReadonlyArray<Operation>
  /** Keeps every writer busy while `going` holds, and then waits for the answers. */
  readonly run: (going: () => boolean) => Effect.Effect<void>
  /** Sets a reminder, again until one is acknowledged, and gives its position. */
  readonly probe: (writer: Writer) => Effect.Effect<number>
}

const twinChance = 0.01

export const make = (writers: ReadonlyArray<Writer>, onSurprise: (what: string) => void): Workload => {
  const operations: Array<Operation> = []
  const keyed = writers.filter((writer) => writer.keyed)
  let [count, claims] = [0, 0]

  // Neighbours race for one prize, from different streams and nodes.
  const nextPrize = (): string => `${Math.floor(claims++ / 4)}`

  const perform = Effect.fnUntraced(function* ({ kind, streams, send }: Plan, through: ReadonlyArray<Writer>) {
    const answers: Array<Answer> = []
    const op = `op${++count}`
    const operation = { op, kind, streams, receipt: kind === "alongside", startedAt: performance.now(), answers }
    operations.push(operation)
    yield* Effect.forEach(
      through,
      (writer) => Effect.map(Effect.exit(send(writer, op)), (exit) => answers.push(toAnswer(exit, onSurprise))),
      { concurrency: through.length }
    ).pipe(
      Effect.onInterrupt(() =>
        Effect.sync(() => answers.push({ at: performance.now(), outcome: "unknown", reason: "Abandoned" }))
      )
    )
    // An outage is answered at once, and must not pad the count of operations.
    if (answers.some((answer) => "reason" in answer && answer.reason === "Unavailable")) yield* Effect.sleep(250)
    return operation
  })

  const work = Effect.fnUntraced(function* (writer: Writer, lane: Effect.Effect<Plan>, going: () => boolean) {
    while (going()) {
      const twin = writer.keyed && (yield* Random.next) < twinChance ? [keyed[count % keyed.length]!] : []
      yield* perform(yield* lane, [writer, ...twin])
    }
  })

  return {
    operations,
    run: (going) =>
      Effect.all(
        writers.flatMap((writer) => lanes(nextPrize).map((lane) => work(writer, lane, going))),
        { concurrency: "unbounded", discard: true }
      ),
    probe: Effect.fnUntraced(function* (writer) {
      while (true) {
        const { answers } = yield* perform(remind, [writer])
        if (answers[0]?.outcome === "acknowledged") return answers[0].position
      }
    })
  }
}
