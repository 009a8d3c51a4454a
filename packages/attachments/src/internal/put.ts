/** A file that comes in one go, from a form or from server code. It cannot be resumed, so any failure removes it. */
import { type Failure, InvalidInput } from "#core"
import { Effect, Exit, Stream } from "effect"
import type { Attachment } from "../Attachment.ts"
import type { Engine } from "./engine.ts"
import { finish } from "./finish.ts"
import * as Lifecycle from "./lifecycle.ts"
import { reporter } from "./progress.ts"
import type { Upload } from "./records.ts"

/** Its length is not known beforehand, so it is charged to the quota in steps as it comes, and exactly at the end. */
const stepBytes = 1024 * 1024

const removed = (): InvalidInput =>
  new InvalidInput({ field: "file", problem: "it was removed while it was being stored" })

const metered = <E>(engine: Engine, upload: Upload, bytes: Stream.Stream<Uint8Array, E>) => {
  const report = reporter(engine, upload)
  let [offset, charged] = [0, 0]
  const count = Effect.fnUntraced(function* (chunk: Uint8Array) {
    offset += chunk.length
    yield* Lifecycle.checkSize(engine, offset)
    yield* report(offset)
    // The steps grow, so that a large file does not cost a commit for each megabyte.
    if (offset - charged < Math.max(stepBytes, charged / 16)) return
    charged = offset
    const open = yield* engine.records.update(upload.id, (now) =>
      now.state === "receiving" ? { ...now, offset } : undefined
    )
    if (!open) return yield* removed()
  })
  return Stream.onEnd(
    Stream.tap(bytes, count),
    Effect.suspend(() => report(offset, offset))
  )
}

export const put = Effect.fnUntraced(function* <E>(
  engine: Engine,
  start: Omit<Lifecycle.Start, "length">,
  bytes: Stream.Stream<Uint8Array, E>
): Effect.fn.Return<Attachment, E | Failure> {
  const byKey = start.key === undefined ? Effect.undefined : engine.records.findByKey(start.key)
  const id =
    (yield* byKey) ??
    (yield* Effect.acquireUseRelease(
      Lifecycle.start(engine, { ...start, length: undefined }),
      (upload) =>
        Effect.map(
          Effect.andThen(finish(engine, upload, metered(engine, upload, bytes)), byKey),
          (first) => first ?? upload.id
        ),
      (upload, exit) =>
        Exit.isSuccess(exit) ? Effect.void : Lifecycle.abandon(engine, upload.id, { isLost: start.key === undefined })
    ))
  return (yield* Effect.catchTag(Lifecycle.get(engine, id), "AttachmentNotFound", removed)).attachment
})
