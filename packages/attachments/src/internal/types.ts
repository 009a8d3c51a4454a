/** A file's type is what its first bytes show. Its name, and the type that its sender claims, count for nothing. */
import { InvalidInput } from "#core"
import { Effect } from "effect"
import { fileTypeFromBuffer } from "file-type"

/** Enough to tell an office document from any other zip file, as a rule. */
const headBytes = 64 * 1024

const isText = (head: Uint8Array): boolean => {
  if (head.length === 0 || head.some((byte) => byte < 9 || (byte > 13 && byte < 27))) return false
  try {
    // The head may end within a character.
    new TextDecoder("utf-8", { fatal: true }).decode(head, { stream: head.length === headBytes })
    return true
  } catch {
    return false
  }
}

const typeOf = async (head: Uint8Array): Promise<string> => {
  const known = await fileTypeFromBuffer(head).catch(() => undefined)
  // A few come with parameters, such as a codec.
  return known?.mime.split(";")[0]?.toLowerCase() ?? (isText(head) ? "text/plain" : "application/octet-stream")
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
