/** Work on a poster's pixels. A bad picture gives null, since a failure would be retried, and in vain. */
import { Effect, Stream } from "effect"
import type { Failure } from "foldstream"
import { Attachments } from "foldstream/attachments"
import { sides, type Size } from "../domain/poster.ts"

type Work<A> = Effect.Effect<A | null, Attachments.AttachmentNotFound | Failure, Attachments.Attachments>

const open = Effect.fnUntraced(function* (id: string, limitInputPixels: number | false) {
  // Loaded on first use, as it is slow to load.
  const { default: sharp } = yield* Effect.promise(() => import("sharp"))
  return sharp(yield* Stream.mkUint8Array(Attachments.read(id)), { limitInputPixels, autoOrient: true })
})

const orNull = <A>(work: () => Promise<A>): Effect.Effect<A | null> =>
  Effect.orElseSucceed(Effect.tryPromise(work), () => null)

/** Reads only the header, so it is safe whatever size that claims. */
export const measure: (posterId: string) => Work<Size> = Effect.fn("measure")(function* (posterId) {
  const picture = yield* open(posterId, false)
  return yield* orNull(async () => (await picture.metadata()).autoOrient)
})

/** Decodes the whole picture, and gives the id of a small copy. */
export const makeThumbnail: (posterId: string) => Work<string> = Effect.fn("makeThumbnail")(function* (posterId) {
  const picture = yield* open(posterId, sides.maximum ** 2)
  const bytes = yield* orNull(() =>
    picture.resize(400, 400, { fit: "inside", withoutEnlargement: true }).webp().timeout({ seconds: 20 }).toBuffer()
  )
  if (bytes === null) return null
  // A step that a crash cuts off runs again. With the key, it finds the first file and leaves no second.
  const options = { name: "thumbnail.webp", owner: "system", idempotencyKey: `thumbnail-${posterId}` }
  return (yield* Attachments.put(Stream.succeed(bytes), options)).id
})
