import { type Failure, StoreError } from "#core"
import { Effect, Stream } from "effect"
import type { FileStore } from "../FileStore.ts"
import type { Engine } from "./engine.ts"
import { makeHasher } from "./hashes.ts"
import type { Upload } from "./records.ts"

/** Copies one attachment under the name that it has here. Whether it is still there afterwards. */
export const copy = Effect.fnUntraced(function* (
  { files, records }: Engine,
  target: FileStore["Service"],
  { id, state, file }: Upload
): Effect.fn.Return<boolean, Failure> {
  if (file === undefined || state === "removed") return false
  const hasher = yield* makeHasher(file.hash)
  const damaged = new StoreError({
    reason: "Refused",
    message: `The stored bytes of attachment ${id} do not have its hash`
  })
  // The stream itself fails, so that a damaged copy never becomes visible.
  const bytes = files.read(id, file.blob).pipe(
    Stream.tap((chunk) => Effect.sync(() => hasher.update(chunk))),
    Stream.onEnd(Effect.suspend(() => (hasher.digest() === file.hash ? Effect.void : damaged)))
  )
  const written = yield* Effect.result(target.write(id, file.blob, bytes))
  const now = yield* records.find(id)
  if (now === undefined || now.state === "removed")
    return yield* Effect.as(
      target.remove(id, () => true),
      false
    )
  return yield* Effect.as(Effect.fromResult(written), true)
})
