/** One signed POST, as Standard Webhooks specifies it. */
import { PermanentFailure } from "#core"
import { Effect, Schema } from "effect"
import { createHmac } from "node:crypto"
import type { LookupAddress } from "node:dns"
import { lookup } from "node:dns/promises"
import * as http from "node:http"
import * as https from "node:https"
import { isIP } from "node:net"
import { hostOf } from "./address.ts"

export class DeliveryFailed extends Schema.TaggedError<DeliveryFailed>()("DeliveryFailed", {
  message: Schema.String
}) {}

export const secretPrefix = "whsec_"

export interface Message {
  readonly id: string
  readonly body: string
  readonly sentAt: number
  readonly attempt: number
}

const signedHeaders = (secret: string, { id, body, sentAt }: Message): Record<string, string> => {
  const timestamp = String(Math.floor(sentAt / 1000))
  const key = Buffer.from(secret.slice(secretPrefix.length), "base64")
  const signature = createHmac("sha256", key).update(`${id}.${timestamp}.${body}`).digest("base64")
  return { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": `v1,${signature}` }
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
  url: URL,
  secret: string,
  message: Message,
  isAllowed: (address: string) => boolean
): Effect.fn.Return<number, DeliveryFailed | PermanentFailure> {
  const host = hostOf(url)
  const found = yield* Effect.tryPromise({ try: () => resolve(host), catch: failed })
  const allowed = found.filter(({ address }) => isAllowed(address))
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
        ...signedHeaders(secret, message)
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
