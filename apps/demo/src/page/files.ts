/** Files to and from the server. */
import { Effect, Schedule } from "effect"
import { type Attachment, attachmentOf } from "foldstream/attachments/schema"
import { DetailedError, Upload } from "tus-js-client"
import { maxMebibytes } from "../domain/poster.ts"
import { element } from "./dom.ts"
import { problemIn, UploadFailed } from "./notice.ts"

const explain = (error: Error, file: File): string => {
  const { detail, field } = problemIn(error instanceof DetailedError ? error.originalResponse?.getBody() : undefined)
  if (file.size > maxMebibytes * 2 ** 20) return `Refused: the file is larger than ${maxMebibytes} MiB.`
  if (field === "type") return "Refused: whatever its name, the file is not a JPEG, PNG or WebP picture."
  return `The upload failed. ${detail}`
}

/** After a lost connection it goes on from where it was. Interrupting it deletes what has been sent. */
export const upload = (file: File, token: string, bar: HTMLProgressElement): Effect.Effect<Attachment, UploadFailed> =>
  Effect.callback((resume) => {
    const sending = new Upload(file, {
      endpoint: "/attachments",
      headers: { authorization: `Bearer ${token}` },
      metadata: { filename: file.name },
      // Small enough for a slow line, as the server gives each request 30 seconds.
      chunkSize: 2 ** 20,
      storeFingerprintForResuming: false,
      onProgress: (sent, size) => (bar.value = sent / Math.max(size, 1)),
      onSuccess: ({ lastResponse }) => resume(Effect.sync(() => attachmentOf(lastResponse))),
      onError: (error) => resume(Effect.fail(new UploadFailed({ message: explain(error, file) })))
    })
    sending.start()
    return Effect.sync(() => void sending.abort(true).catch(() => undefined))
  })

/** Shows a picture in `frame` until it is interrupted. It is fetched, because an `<img>` would send no token. */
export const showPicture = Effect.fnUntraced(function* (
  frame: HTMLElement,
  id: string,
  token: string,
  alt: string
): Effect.fn.Return<never> {
  const blob = yield* Effect.tryPromise(async (signal) => {
    const response = await fetch(`/attachments/${id}`, { headers: { authorization: `Bearer ${token}` }, signal })
    if (!response.ok) throw new Error(response.statusText)
    return response.blob()
  }).pipe(Effect.retry(Schedule.spaced("2 seconds")), Effect.orDie)
  const src = URL.createObjectURL(blob)
  frame.replaceChildren(element("img", { src, alt }))
  return yield* Effect.ensuring(
    Effect.never,
    Effect.sync(() => {
      frame.replaceChildren()
      URL.revokeObjectURL(src)
    })
  )
})
