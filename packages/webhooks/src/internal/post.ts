/** One POST, to a public address only. */
import { PermanentFailure } from "#core"
import { Effect, Schema } from "effect"
import type { LookupAddress } from "node:dns"
import { lookup } from "node:dns/promises"
import * as http from "node:http"
import * as https from "node:https"
import { isIP } from "node:net"
import { hostOf, isAllowed } from "./address.ts"

export class DeliveryFailed extends Schema.TaggedError<DeliveryFailed>()("DeliveryFailed", {
  message: Schema.String
}) {}

export interface Post {
  readonly url: URL
  /** JSON. */
  readonly body: string
  readonly headers: Readonly<Record<string, string>>
  /** From 1. Each attempt goes to the next of the host's addresses. */
  readonly attempt: number
  /** Lets through an address that is not public. */
  readonly allowAddress?: ((address: string) => boolean) | undefined
}

const failed = (error: unknown): DeliveryFailed =>
  new DeliveryFailed({ message: error instanceof Error ? error.message : String(error) })

const lookups = new Map<string, Promise<ReadonlyArray<LookupAddress>>>()

/** A lookup cannot be cancelled and takes one of a few threads, so a host whose name hangs gets only one. */
const resolve = (host: string): Promise<ReadonlyArray<LookupAddress>> => {
  const pending =
    lookups.get(host) ?? lookup(host, { all: true, order: "ipv4first" }).finally(() => lookups.delete(host))
  lookups.set(host, pending)
  return pending
}

/** Gives the answer's status. Redirects are not followed, and the answer's body is not read. */
export const post = Effect.fnUntraced(function* (
  message: Post
): Effect.fn.Return<number, DeliveryFailed | PermanentFailure> {
  const { url } = message
  const host = hostOf(url)
  const found = yield* Effect.tryPromise({ try: () => resolve(host), catch: failed })
  const allowed = found.filter(({ address }) => isAllowed(message, address))
  if (allowed.length === 0) return yield* new PermanentFailure({ message: `${host} has no public address` })

  return yield* Effect.callback<number, DeliveryFailed>((resume, signal) => {
    const options = {
      // The address that was checked, and not the name, which might resolve to another a moment later.
      host: allowed[(message.attempt - 1) % allowed.length]!.address,
      ...(isIP(host) === 0 && { servername: host }),
      port: url.port || undefined,
      path: url.pathname + url.search,
      method: "POST",
      // An agent of its own: no proxy from the environment, and no pool that a dead endpoint could fill.
      agent: false,
      signal,
      headers: {
        host: url.host,
        "content-type": "application/json",
        "user-agent": "Foldstream",
        ...message.headers
      }
    }
    const request = (url.protocol === "https:" ? https : http).request(options, (response) => {
      resume(Effect.succeed(response.statusCode ?? 0))
      response.destroy()
    })
    request.on("error", (error) => resume(Effect.fail(failed(error))))
    request.end(message.body)
  })
})
