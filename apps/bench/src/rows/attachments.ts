/** 1 GiB in one tus request: the server's peak resident memory, less what it held before. Finishing the file counts. */
import { Effect } from "effect"
import { type Attachment, attachmentOf } from "foldstream/attachments/schema"
import { createHash, randomBytes } from "node:crypto"
import * as Fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Upload } from "tus-js-client"
import { freshDatabase } from "../database.ts"
import { expectEqual, range, type Row, single } from "../measure.ts"
import * as Task from "../task.ts"

const size = 2 ** 30

/** Gives its hash. */
const writeSample = (path: string): string => {
  const hash = createHash("sha256")
  for (const _ of range(size / 2 ** 20)) {
    const block = randomBytes(2 ** 20)
    hash.update(block)
    Fs.appendFileSync(path, block)
  }
  return `sha256:${hash.digest("hex")}`
}

const send = (endpoint: string, path: string): Effect.Effect<Attachment, Error> =>
  Effect.callback((resume) =>
    new Upload(Fs.createReadStream(path), {
      endpoint,
      retryDelays: null,
      onSuccess: ({ lastResponse }) => resume(Effect.sync(() => attachmentOf(lastResponse))),
      onError: (error) => resume(Effect.fail(error))
    }).start()
  )

export const upload: Row = Effect.gen(function* () {
  const directory = Fs.mkdtempSync(join(tmpdir(), "foldstream-bench-"))
  yield* Effect.addFinalizer(() => Effect.sync(() => Fs.rmSync(directory, { recursive: true })))
  const sample = join(directory, "sample")
  const hash = writeSample(sample)
  const server = yield* Task.start("uploads", {
    url: (yield* freshDatabase()).url,
    directory: join(directory, "files")
  })
  const endpoint = `${yield* server.next<string>()}/attachments`
  const memory = Effect.andThen(server.send("memory"), server.next<{ now: number; peak: number }>())

  const before = yield* memory
  const start = Task.now()
  const attachment = yield* send(endpoint, sample)
  const elapsed = (Task.now() - start) / 1000
  const { peak } = yield* memory
  yield* expectEqual("The attachment", [attachment.size, attachment.hash], [size, hash])
  const notes = { "resident MB before": Task.megabytes(before.now), "MB/s": Task.megabytes(size) / elapsed }
  return [single("MB added", Task.megabytes(peak - before.now), notes)]
})
