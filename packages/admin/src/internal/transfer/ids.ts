/** Ids for lines that have none. Change anything here, and a file that was imported before is added again. */
import { Effect } from "effect"
import type { EventLine } from "./parse.ts"

const utf8 = new TextEncoder()
const blockLength = 1 << 20

const sha256 = async (text: string): Promise<string> => {
  const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", utf8.encode(text)))
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("")
}

export const hashOfName = (source: string): Effect.Effect<string> => Effect.promise(() => sha256(`name\n${source}`))

/**
 * A hash of the events rather than the bytes, so that saving a file in another way leaves it the same source. It is a
 * chain of blocks, since Web Crypto cannot hash a stream.
 */
export const makeContentHash = (): {
  readonly add: (line: EventLine) => void
  readonly settled: Effect.Effect<string>
  readonly result: Effect.Effect<string>
} => {
  let block: Array<string> = []
  let length = 0
  let hash = Promise.resolve("content")
  const close = (): void => {
    const text = block.join("\n")
    hash = hash.then((before) => sha256(`${before}\n${text}`))
    block = []
    length = 0
  }
  return {
    add: ({ stream, hasId, event }: EventLine): void => {
      const { id, type, schemaVersion, tags, recordedAt, data, metadata } = event
      const head = JSON.stringify([stream, type, schemaVersion, tags, recordedAt, hasId && id])
      block.push(head, data, metadata)
      if ((length += head.length + event.size) >= blockLength) close()
    },
    /** Waiting for it keeps blocks from piling up. */
    settled: Effect.promise(() => hash),
    result: Effect.promise(() => (close(), hash))
  }
}

/** Version 8 UUIDs: 82 bits of the source's hash, and a count. Being consecutive, they are cheap to index. */
export const makeIds = (hash: string): (() => string) => {
  const variant = (8 + (Number.parseInt(hash[15]!, 16) % 4)).toString(16)
  const prefix = `${hash.slice(0, 8)}-${hash.slice(8, 12)}-8${hash.slice(12, 15)}-${variant}${hash.slice(16, 19)}-${hash.slice(19, 21)}`
  let count = 0
  return () => prefix + (++count).toString(16).padStart(10, "0")
}
