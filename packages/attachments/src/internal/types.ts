/** A file's type is what its first bytes show. Its name, and the type that its sender claims, count for nothing. */
import { InvalidInput } from "#core"
import { Effect } from "effect"
import { fileTypeFromBuffer } from "file-type"

/** Enough to tell an office document from any other zip file, as a rule. */
const headBytes = 64 * 1024

/** Formats that can be all text. Other signatures are there by chance, as `BM` is in a table that begins `BMI,age`. */
const textual = /^(text\/|model\/stl$|application\/(pdf|rtf|xml|postscript|eps|pgp-encrypted|x-ms-regedit)$)/

/** In UTF-8, a code page, or UTF-16 with its mark: what has no control characters but those of text files. */
const isText = (head: Buffer): boolean => {
  const mark = head.toString("hex", 0, 2)
  const width = mark === "fffe" || mark === "feff" ? 2 : 1
  for (let at = 0; at + width <= head.length; at += width) {
    const unit = mark === "fffe" ? head.readUIntLE(at, width) : head.readUIntBE(at, width)
    if (unit < 9 || (unit > 13 && unit < 26)) return false
  }
  return head.length > 0
}

const typeOf = async (head: Buffer): Promise<string> => {
  const known = await fileTypeFromBuffer(head).catch(() => undefined)
  // A few come with parameters, such as a codec.
  const type = known?.mime.split(";")[0]?.toLowerCase() ?? "application/octet-stream"
  return isText(head) && !textual.test(type) ? "text/plain" : type
}

export interface Sniffer {
  /** Fails as soon as there are enough bytes to know that the type is not allowed. */
  readonly feed: (chunk: Uint8Array) => Effect.Effect<unknown, InvalidInput>
  /** For the end of the file. */
  readonly type: Effect.Effect<string, InvalidInput>
}

export const makeSniffer = (allowed: ReadonlyArray<string>): Sniffer => {
  const head = Buffer.alloc(headBytes)
  let length = 0
  let found: string | undefined
  const type = Effect.gen(function* () {
    const type = (found ??= yield* Effect.promise(() => typeOf(head.subarray(0, length))))
    if (allowed.some((one) => (one.endsWith("*") ? type.startsWith(one.slice(0, -1)) : one === type))) return type
    const problem = `the file's first bytes show ${type}, and only ${allowed.join(", ")} is accepted`
    return yield* new InvalidInput({ field: "type", problem })
  })
  return {
    type,
    feed: (chunk) => {
      if (length === headBytes) return Effect.void
      const wanted = chunk.subarray(0, headBytes - length)
      head.set(wanted, length)
      length += wanted.length
      return length === headBytes ? type : Effect.void
    }
  }
}
