import { Context } from "effect"

/** Where the `Attachment` schema notes each value that it decodes, however deep in a payload and however wrapped. */
export const Seen = Context.Reference<Array<unknown> | undefined>("foldstream/attachments/Seen", {
  defaultValue: () => undefined
})

/** The response header in which a finished tus upload tells of its attachment, as percent-encoded JSON. */
export const attachmentHeader = "upload-attachment"
