import { InvalidInput } from "#core"
import { Effect } from "effect"
import { createHash } from "node:crypto"
import { crc32 } from "node:zlib"

/** `blake3` needs the package `hash-wasm`. */
export type HashAlgorithm = "sha256" | "blake3" | "crc32"

export interface Hasher {
  readonly update: (bytes: Uint8Array) => unknown
  /** With the algorithm's name before it. It can be called once. */
  readonly digest: () => string
}

const invalid = (problem: string): InvalidInput => new InvalidInput({ field: "hash", problem })

/** Takes an algorithm, or a hash that names one. */
export const makeHasher = Effect.fnUntraced(function* (name: string): Effect.fn.Return<Hasher, InvalidInput> {
  const [algorithm] = name.split(":")
  if (algorithm === "sha256") {
    const hash = createHash("sha256")
    return { update: (bytes) => hash.update(bytes), digest: () => `sha256:${hash.digest("hex")}` }
  }
  if (algorithm === "crc32") {
    let sum = 0
    return {
      update: (bytes) => bytes.length > 0 && (sum = crc32(bytes, sum)),
      digest: () => `crc32:${sum.toString(16).padStart(8, "0")}`
    }
  }
  if (algorithm !== "blake3") return yield* invalid("expected sha256, blake3 or crc32")
  const hash = yield* Effect.tryPromise({
    try: async () => (await import("hash-wasm")).createBLAKE3(),
    catch: () => invalid("blake3 needs the package hash-wasm on the server")
  })
  return { update: (bytes) => hash.update(bytes), digest: () => `blake3:${hash.digest("hex")}` }
})

/** Checks the hash that an uploader gives before any bytes are taken. */
export const parseHash = (given: string): Effect.Effect<string, InvalidInput> =>
  /^((sha256|blake3):[\da-f]{64}|crc32:[\da-f]{8})$/i.test(given)
    ? Effect.as(makeHasher(given.toLowerCase()), given.toLowerCase())
    : Effect.fail(invalid("expected sha256, blake3 or crc32, a colon, and the digest in hex"))
