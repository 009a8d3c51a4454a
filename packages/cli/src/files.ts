/** A file that can be read more than once, and temporary space. */
import { Scratch } from "#admin"
import { Effect, Option, Stream } from "effect"
import { randomUUID } from "node:crypto"
import * as Fs from "node:fs"
import { type FileHandle, open, unlink } from "node:fs/promises"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Failed, messageOf } from "./failure.ts"
import { Io } from "./io.ts"

/** Small enough that the database's answers are not kept waiting while one is parsed. */
const chunkBytes = 64 * 1024

const cannot = (what: string, kind: Failed["kind"]) => (error: unknown) =>
  new Failed({ kind, message: `Cannot ${what}: ${messageOf(error)}` })

const noSpace = (error: unknown): Failed => cannot(`use a temporary file in ${tmpdir()} (set TMPDIR)`, "other")(error)

const opened = (start: () => Promise<FileHandle>, onError: (error: unknown) => Failed) =>
  Effect.acquireRelease(Effect.tryPromise({ try: start, catch: onError }), (file) => Effect.promise(() => file.close()))

/** It may hold keys, so it loses its name at once: not even a kill leaves it behind. */
const temporaryFile = opened(async () => {
  const path = join(tmpdir(), `foldstream-${randomUUID()}`)
  const file = await open(path, "wx+", 0o600)
  await unlink(path)
  return file
}, noSpace)

export const withScratchFile = Effect.fnUntraced(function* <A, E, R>(effect: Effect.Effect<A, E, R>) {
  const { fd } = yield* temporaryFile
  let end = 0
  return yield* Effect.provideService(effect, Scratch, (text) => {
    const [position, length] = [end, Buffer.byteLength(text)]
    try {
      Fs.writeFileSync(fd, text)
    } catch (error) {
      throw noSpace(error)
    }
    end += length
    return () => {
      const bytes = Buffer.allocUnsafe(length)
      return bytes.toString("utf8", 0, Fs.readSync(fd, bytes, 0, length, position))
    }
  })
}, Effect.scoped)

const spool = Effect.fnUntraced(function* (source: AsyncIterable<Uint8Array>, unreadable: (error: unknown) => Failed) {
  const file = yield* temporaryFile
  // Not `Stream.fromAsyncIterable`, whose finalizer would wait for a silent writer's next chunk.
  const chunks = source[Symbol.asyncIterator]()
  while (true) {
    const { done, value } = yield* Effect.tryPromise({ try: () => chunks.next(), catch: unreadable })
    if (done) return file
    yield* Effect.tryPromise({ try: () => file.writeFile(value), catch: noSpace })
  }
})

/** The same bytes each time that it is run. Standard input, `-`, and other pipes are first copied to disk. */
export const openInput = Effect.fnUntraced(function* (path: string) {
  const unreadable = cannot(`read ${path === "-" ? "standard input" : path}`, "input")
  const attempt = <A>(start: () => Promise<A>) => Effect.tryPromise({ try: start, catch: unreadable })
  const given = path === "-" ? undefined : yield* opened(() => open(path), unreadable)
  const file =
    given && (yield* attempt(() => given.stat())).isFile()
      ? given
      : yield* spool(given?.createReadStream() ?? (yield* Io).stdin, unreadable)
  const { size, mtimeMs } = yield* attempt(() => file.stat())

  const read = async (position: number) => {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(chunkBytes), 0, chunkBytes, position)
    const now = Fs.fstatSync(file.fd)
    if (now.size !== size || now.mtimeMs !== mtimeMs) throw new Error("it has changed since the import began")
    return [
      [buffer.subarray(0, bytesRead)],
      bytesRead === 0 ? Option.none() : Option.some(position + bytesRead)
    ] as const
  }
  return Stream.paginate(0, (position) => attempt(() => read(position)))
})
