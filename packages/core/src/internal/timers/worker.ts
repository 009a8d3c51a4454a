/** The owner of a queue of timers: it sleeps until the next is due, fires what is due, and moves each on. */
import { Array as Arr, type Cause, Clock, type Duration, Effect, Exit, Order } from "effect"

import type { Change, Document } from "../documents.ts"
import type { Engine } from "../engine.ts"
import * as Failures from "../failures.ts"
import * as Metrics from "../metrics.ts"
import type { Checkpoint } from "../processor/checkpoint.ts"
import { changeTopic } from "../processor/records.ts"
import { recovering, toTrouble } from "../processor/recovery.ts"
import type { Claim, Job } from "../processor/spec.ts"
import type { Fire } from "./fire.ts"
import { afterFiring, isSkipped } from "./recurrence.ts"
import * as Timer from "./timer.ts"

export interface Policy {
  readonly queue: string
  readonly fire: Fire
  readonly attempts: number
  readonly concurrency: number
  readonly timeout: Duration.Input
}

type Due = Document<Timer.Timer>

const pageSize = 500
const retryMillis = (attempts: number): number => Math.min(1000 * 2 ** (attempts - 1), 3_600_000)
const firingOrder = Order.combineAll<Due>([
  Order.mapInput(Order.Number, ({ value }) => -value.priority),
  Order.mapInput(Order.Number, ({ value }) => value.dueAt),
  Order.mapInput(Order.String, ({ value }) => value.order?.sequence ?? "")
])

const work = Effect.fnUntraced(function* (engine: Engine, policy: Policy, { stop }: Claim, checkpoint: Checkpoint) {
  const { documents } = engine
  const { queue } = policy
  const id = Timer.processorId(queue)

  /** A timer that was set again or cancelled meanwhile is left as it is. */
  const becomes = ({ key, revision }: Due, next: Timer.Timer | undefined): Change => ({
    ...(next ? Timer.put(queue, key, next) : Timer.remove(queue, key)),
    ifRevision: revision
  })

  const afterFailure = Effect.fnUntraced(function* (
    { key, value: timer }: Due,
    cause: Cause.Cause<unknown>,
    subjects: Set<string>
  ) {
    const trouble = yield* toTrouble(engine, cause, { subjects })
    const attempts = (timer.attempts ?? 0) + 1
    const givesUp = attempts >= policy.attempts
    yield* Effect.logWithLevel(givesUp ? "Error" : "Warn")(
      `A timer of ${queue} failed${givesUp ? " for good" : ", and will be tried again"}`,
      cause
    ).pipe(Effect.annotateLogs({ key, attempt: attempts }))
    yield* Metrics.count(givesUp ? Metrics.parked : Metrics.processorFailures, { processor: Metrics.family(id) })
    yield* checkpoint.save({ trouble })
    return { ...timer, attempts, error: trouble.message, retryAt: givesUp ? null : trouble.at + retryMillis(attempts) }
  })

  const fireGroup = Effect.fnUntraced(function* (group: ReadonlyArray<Due>, now: number) {
    const changes: Array<Change> = []
    for (const [index, due] of group.entries()) {
      if (stop.isOpen()) break
      const subjects = new Set<string>()
      const firing = isSkipped(due.value, now)
        ? Effect.logInfo(`Timer ${JSON.stringify(due.key)} of ${queue} skips a firing that it missed`)
        : Failures.withDeadline(policy.fire(due.key, due.value), policy.timeout)
      const exit = yield* Effect.exit(Failures.noting(firing, subjects))
      const next = Exit.isSuccess(exit)
        ? afterFiring(due.key, due.value, now)
        : yield* afterFailure(due, exit.cause, subjects)
      changes.push(becomes(due, next))
      if (!next?.retryAt) continue
      // The rest of the group keeps its place behind the one that will be tried again.
      return [
        ...changes,
        ...group.slice(index + 1).map((later) => becomes(later, { ...later.value, retryAt: next.retryAt }))
      ]
    }
    return changes
  })

  const fireAll = Effect.fnUntraced(function* (due: Arr.NonEmptyReadonlyArray<Due>, now: number) {
    for (const level of Arr.groupWith(Arr.sort(due, firingOrder), (a, b) => a.value.priority === b.value.priority)) {
      const groups = Map.groupBy(level, (timer) => timer.value.order?.group ?? timer).values()
      const changes = (yield* Effect.forEach(groups, (group) => fireGroup(group, now), {
        concurrency: policy.concurrency
      })).flat()
      if (changes.length > 0 && !(yield* documents.commit(changes)))
        for (const change of changes) yield* documents.commit([change])
    }
  })

  const changed = yield* engine.watch(changeTopic(id))
  while (!stop.isOpen()) {
    const now = yield* Clock.currentTimeMillis
    const [first] = yield* documents.list<Timer.Timer>(Timer.dueBy(queue, Number.MAX_SAFE_INTEGER - 1), 1)
    if (checkpoint.current().stuck) yield* checkpoint.save({ stuck: false })
    const wait = first ? (first.value.retryAt ?? first.value.dueAt) - now : Number.POSITIVE_INFINITY
    const due = wait > 0 ? [] : yield* documents.list<Timer.Timer>(Timer.dueBy(queue, now), pageSize)
    if (Arr.isReadonlyArrayNonEmpty(due)) yield* fireAll(due, now)
    else yield* Effect.raceAllFirst([changed, stop.await, Effect.sleep(Math.min(wait, 60_000))])
  }
})

export const toJob = (engine: Engine, policy: Policy, definition: object): Job => {
  const id = Timer.processorId(policy.queue)
  return {
    id,
    kind: "timers",
    definition,
    partitions: 1,
    from: "beginning",
    run: (claim) => recovering(engine, id, claim, (checkpoint) => work(engine, policy, claim, checkpoint))
  }
}
