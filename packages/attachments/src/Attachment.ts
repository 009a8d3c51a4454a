/** What a domain, and a browser, know of a file. */
import { Channel, Event, Personal } from "#core"
import { Effect, Schema, SchemaGetter } from "effect"
import { attachmentHeader, Seen } from "./internal/seen.ts"

/** A reference to a stored file. The server refuses a command that holds one which differs from its own record. */
export interface Attachment {
  readonly id: string
  /** As the uploader gave it. Its subject is the one whose erasure removes the file. */
  readonly name: Personal.Personal<string>
  readonly size: number
  /** The media type that the first bytes show. */
  readonly type: string
  /** The algorithm, a colon and lower-case hex, such as `sha256:9f86…`. */
  readonly hash: string
}

/** For commands, events and states. */
export const Attachment: Schema.Codec<Attachment, unknown> = Schema.Struct({
  id: Schema.String,
  name: Personal.schema(Schema.String),
  size: Schema.Int,
  type: Schema.String,
  hash: Schema.String
})
  // The server finds by this annotation which commands to verify.
  .annotate({ "foldstream/attachment": true })
  .pipe(
    Schema.decode({
      decode: SchemaGetter.transformEffect((value) => Effect.map(Seen, (seen) => (seen?.push(value), value))),
      encode: SchemaGetter.passthrough()
    })
  )

/** The first event of the stream `foldstream.attachment-<id>`, recorded once when a file is complete and has passed its checks. */
export const AttachmentUploaded: Event.Event<
  "AttachmentUploaded",
  { readonly attachment: Attachment; readonly owner: string }
> = Event.make("AttachmentUploaded", { attachment: Attachment, owner: Schema.String })

/** The last event of that stream: the file is gone. */
export const AttachmentRemoved: Event.Event<"AttachmentRemoved", { readonly id: string }> = Event.make(
  "AttachmentRemoved",
  { id: Schema.String }
)

/** How far an upload has got. `size` is null while its length is not known. */
export interface UploadProgress {
  readonly id: string
  readonly received: number
  readonly size: number | null
}

/** Progress of uploads. A channel's id is that of their owner. */
export const UploadProgress: Channel.Channel<"uploads", UploadProgress, UploadProgress, never, never> = Channel.make(
  "uploads",
  { message: { id: Schema.String, received: Schema.Int, size: Schema.NullOr(Schema.Int) } }
)

/** The attachment in the `lastResponse` that tus-js-client gives to `onSuccess`. It throws for any other response. */
export const attachmentOf = (response: { getHeader(name: string): string | null | undefined }): Attachment => {
  const header = response.getHeader(attachmentHeader)
  if (!header) throw new Error(`The response has no ${attachmentHeader} header, so it is not of a finished upload`)
  return Schema.decodeUnknownSync(Attachment)(JSON.parse(decodeURIComponent(header)))
}
