/** The owner's loop for one partition: read after the checkpoint, handle a batch, move the checkpoint. */
import { Cause, Clock, Effect, Exit, type Latch, Queue } from "effect"
import { CursorLost, StoreError } from "../../Errors.ts"
import type { Cursor, RecordedEvent } from "../../RecordedEvent.ts"
import type { Engine } from "../engine.ts"
import type { Progress } from "../log/follow.ts"
import { cursorOf } from "../log/pages.ts"
import * as Records from "./records.ts"
import type { Keyed, Output, Spec } from "./spec.ts"

export interface Claim {
  readonly layout: Records.Layout
  readonly partition: number
  readonly epoch: string
  /** Opens to ask for a stop after the batch in hand. */
  readonly stop: Latch.Latch
}

/** While catching up, the checkpoint moves at least this often. */
const flushMillis = 500

/** Someone else wrote the checkpoint. */
const superseded = Symbol("superseded")

export const run = <A extends RecordedEvent>(engine: Engine, spec: Spec<A>, claim: Claim): Effect.Effect<void> => {
  const { documents } = engine
  const { layout, partition, epoch, stop } = claim
  const address = Records.checkpointOf(spec.id, partition)
  let revision: string | undefined
  let saved: Records.Checkpoint | undefined
  let failures = 0
  let hasCaughtUp = layout.ready
  /** What has been taken in since the last checkpoint. */
  let batch: { readonly first: RecordedEvent; count: number; last: number } | undefined
  /** After a failure, batches are halved until one event is left: all before it commits, and it can be named. */
  let narrowed: { readonly size: number; readonly until: number } | undefined

  const save = Effect.fnUntraced(function* (checkpoint: Records.Checkpoint, { changes = [], statements }: Output = {}) {
    const all = [{ ...address, value: checkpoint, ifRevision: revision }, ...changes]
    const next = yield* statements ? documents.commitAfter(statements, all, engine.lease) : documents.commit(all)
    if (next === undefined) return yield* Effect.fail(superseded)
    ;[revision, saved] = [next, checkpoint]
    documents.signal(Records.checkpointTopic(spec.id))
    if (changes.length > 0) documents.signal(Records.changeTopic(spec.id))
  })

  const mine = (events: ReadonlyArray<A>): ReadonlyArray<Keyed<A>> => {
    const keyed: Array<Keyed<A>> = []
    for (const event of events) {
      const key = spec.key(event)
      if (key === undefined || Records.partitionOf(key, layout.partitions) !== partition) continue
      if (event.position > Records.floorOf(key, layout)) keyed.push({ key, event })
    }
    return keyed
  }

  const work = Effect.gen(function* () {
    batch = saved = undefined
    const found = yield* documents.get<Records.Checkpoint>(address)
    if (found?.value.epoch !== epoch) return
    ;[revision, saved] = [found.revision, found.value]
    const worker = yield* spec.worker(layout, partition)
    // The next page is read while this one is handled.
    const pages = yield* Queue.bounded<Progress, CursorLost | StoreError>(1)
    const { next } = yield* engine.follow(found.value.cursor, spec.query)
    yield* Effect.flatMap(next, (page) => Queue.offer(pages, page)).pipe(
      Effect.forever,
      Effect.catchCause((cause) => Queue.failCause(pages, cause)),
      Effect.forkScoped
    )
    let flushedAt = yield* Clock.currentTimeMillis

    const flush = Effect.fnUntraced(function* (cursor: Cursor) {
      if (cursor.position === saved?.cursor.position && !saved.trouble) return
      const stillNarrowing = narrowed !== undefined && cursor.position < narrowed.until
      yield* save({ cursor, epoch, trouble: stillNarrowing ? saved?.trouble : undefined }, yield* worker.flush)
      if (!stillNarrowing) narrowed = undefined
      ;[batch, failures, flushedAt] = [undefined, 0, yield* Clock.currentTimeMillis]
    })

    while (!stop.isOpen()) {
      if (Queue.sizeUnsafe(pages) === 0) yield* Effect.raceFirst(Queue.peek(pages), stop.await)
      if (stop.isOpen()) return
      const { events, through, head } = yield* Queue.take(pages)
      for (let done = 0; done < events.length;) {
        const size = narrowed?.size ?? spec.batchSize
        const part = events.slice(done, (done += size - (batch?.count ?? 0)))
        batch ??= { first: part[0]!, count: 0, last: 0 }
        batch.count += part.length
        batch.last = part.at(-1)!.position
        yield* worker.handle(mine(yield* spec.decode(part)))
        if (batch.count >= size) yield* flush(done < events.length ? cursorOf(part.at(-1)!) : through)
        if (stop.isOpen() && done < events.length) return
      }
      const overdue = (yield* Clock.currentTimeMillis) - flushedAt >= flushMillis
      if (through.position >= head || overdue || stop.isOpen()) yield* flush(through)
      if (!hasCaughtUp && through.position >= head) {
        hasCaughtUp = true
        // So that the supervisor marks it ready now, and not at its next renewal.
        documents.signal(Records.controlTopic(spec.id))
      }
    }
  })

  const report = Effect.fnUntraced(function* (cause: Cause.Cause<unknown>) {
    const error = Cause.squash(cause)
    if (error === superseded) return
    const blamed = error instanceof StoreError || error instanceof CursorLost ? undefined : batch
    const event =
      blamed && (({ position, stream, version, type }) => ({ position, stream, version, type }))(blamed.first)
    const message = error instanceof Error ? `${error.name}: ${error.message}` : Cause.pretty(cause)
    const at = new Date(yield* Clock.currentTimeMillis).toISOString()
    const narrowing = blamed !== undefined && blamed.count > 1
    if (blamed) narrowed = { size: Math.ceil(blamed.count / 2), until: blamed.last }
    yield* Effect.logWithLevel(narrowing ? "Debug" : "Error")(
      `Processor ${spec.id} is stuck and will try again`,
      cause
    ).pipe(Effect.annotateLogs({ partition, ...event }))
    if (saved) yield* Effect.ignore(save({ ...saved, trouble: { message, at, ...(event && { event }) } }))
    if (!narrowing) yield* Effect.raceFirst(Effect.sleep(Math.min(50 * 2 ** failures++, 10_000)), stop.await)
  })

  return Effect.gen(function* () {
    while (!stop.isOpen()) {
      const exit = yield* Effect.exit(Effect.scoped(work))
      if (Exit.isSuccess(exit)) return
      yield* report(exit.cause)
    }
  })
}
