/** One file in a `multipart/form-data` post, streamed into the store. */
import { InvalidInput } from "#core"
import { ApiError } from "#server"
import { Effect, Option, Pull, Stream } from "effect"
import { HttpServerResponse, Multipart } from "effect/http"
import type { Engine } from "../engine.ts"
import { begun } from "../io.ts"
import { put } from "../put.ts"
import { toJson } from "../verify.ts"
import { type Answer, bodyOf, type Call, locationOf } from "./call.ts"

const fields = { maxParts: 64, maxFieldSize: 64 * 1024 }

const invalid = (problem: string): InvalidInput => new InvalidInput({ field: "form", problem })

const translate = (error: Multipart.MultipartError | ApiError): ApiError | InvalidInput => {
  if (error instanceof ApiError) return error
  const { _tag, cause } = error.reason
  return cause instanceof ApiError ? cause : invalid(`it is malformed or too large (${_tag})`)
}

export const form: (engine: Engine, call: Call) => Answer = Effect.fnUntraced(function* (engine, call) {
  const { request, principal } = call
  yield* call.require({ _tag: "Upload", size: undefined })
  const maxTotalSize = engine.settings.fileBytes + fields.maxParts * fields.maxFieldSize
  const pull = yield* bodyOf(call).pipe(
    Stream.pipeThroughChannel(Multipart.makeChannel<ApiError>(request.headers)),
    Stream.provideContext(Multipart.limitsServices({ ...fields, maxTotalSize, fieldMimeTypes: [] })),
    Stream.mapError(translate),
    Stream.rechunk(1),
    Stream.toPull
  )
  const next = Pull.catchDone(
    Effect.map(pull, ([part]) => Option.some(part)),
    () => Effect.succeedNone
  )
  let expected: string | undefined
  /** Reads on to the next file, or to the end. */
  const nextFile = Effect.gen(function* () {
    for (let part; (part = Option.getOrUndefined(yield* next));) {
      if (part._tag === "File") {
        const content = Stream.mapError(part.content, translate)
        // A file input that was left empty sends a part with no name and no bytes.
        const bytes = part.name === "" ? yield* begun(content) : content
        // Browsers escape these three in a name, and nothing else.
        if (bytes) return { name: part.name.replace(/%(22|0D|0A)/g, decodeURIComponent), bytes }
      } else if (part.key === "hash" && part.value !== "") expected = part.value
    }
    return undefined
  })

  const file = yield* nextFile
  if (file === undefined) return yield* invalid("it holds no file")
  const start = {
    name: file.name,
    owner: principal.id,
    subject: engine.settings.subject(principal),
    expected,
    key: undefined
  }
  // The rest of the form is read before the file counts, so that a refusal leaves nothing behind.
  const rest = Effect.gen(function* () {
    if (yield* nextFile) return yield* invalid("it holds more than one file. Post each by itself.")
    if (expected !== start.expected) return yield* invalid("the field hash must come before the file")
  })
  const attachment = yield* put(engine, start, Stream.onEnd(file.bytes, Effect.scoped(rest)))
  return HttpServerResponse.text(toJson(attachment), {
    status: 201,
    contentType: "application/json",
    headers: { location: locationOf(call, attachment.id) }
  })
}, Effect.scoped)
