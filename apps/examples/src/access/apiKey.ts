/** API keys for other services, in the `x-api-key` header. */
import { Effect, Redacted } from "effect"
import type { Principal } from "foldstream"
import { Access } from "foldstream/server"
import { createHash, timingSafeEqual } from "node:crypto"

/** Digests are all of one length, so comparing them tells nothing of a key, not even its length. */
const digest = (key: string): Buffer => createHash("sha256").update(key).digest()

export const byApiKey = (keys: ReadonlyArray<readonly [Redacted.Redacted, Principal]>): Access.Authenticate => {
  const known = keys.map(([key, principal]) => ({ expected: digest(Redacted.value(key)), principal }))
  return ({ headers }) => {
    const key = headers["x-api-key"]
    const given = key ? digest(key) : undefined
    const [match] = known.filter(({ expected }) => given !== undefined && timingSafeEqual(given, expected))
    return match
      ? Effect.succeed(match.principal)
      : Effect.fail(new Access.Unauthenticated({ message: "Send a valid key as x-api-key" }))
  }
}
