import { Effect, type Stream } from "effect"
import { open } from "node:fs/promises"
import type { ByteRange } from "../FileStore.ts"
import { fromReadable } from "./io.ts"

/** A file of this machine, or a part of it. */
export const readLocal = <E>(
  path: string,
  range: ByteRange | undefined,
  onError: (cause: unknown) => E
): Stream.Stream<Uint8Array, E> =>
  fromReadable(
    Effect.uninterruptible(
      Effect.tryPromise({
        try: async () => (await open(path)).createReadStream(range && { start: range.start, end: range.end - 1 }),
        catch: onError
      })
    ),
    onError
  )
