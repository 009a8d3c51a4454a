import { Effect, type Stream } from "effect"
import { createReadStream } from "node:fs"
import type { ByteRange } from "../FileStore.ts"
import { fromReadable } from "./io.ts"

/** A file of this machine, or a part of it. */
export const readLocal = <E>(
  path: string,
  range: ByteRange | undefined,
  onError: (cause: unknown) => E
): Stream.Stream<Uint8Array, E> => {
  // The stream opens the file itself, and so closes it even if its reader leaves meanwhile. Nobody hears an error then.
  const open = () => createReadStream(path, range && { start: range.start, end: range.end - 1 }).on("error", () => {})
  return fromReadable(Effect.try({ try: open, catch: onError }), onError)
}
