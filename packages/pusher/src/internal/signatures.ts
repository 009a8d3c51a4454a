/** Pusher's signatures: HMAC-SHA256 in hex, under the application's secret. */
import { Redacted } from "effect"
import { createHash, createHmac, timingSafeEqual } from "node:crypto"

/** The credentials that clients and server libraries are configured with. */
export interface App {
  readonly id: string
  readonly key: string
  readonly secret: Redacted.Redacted
}

export const sign = (app: App, text: string): string =>
  createHmac("sha256", Redacted.value(app.secret)).update(text).digest("hex")

// In constant time. The length of a signature is no secret.
const same = (given: string, expected: string): boolean => {
  const [a, b] = [Buffer.from(given), Buffer.from(expected)]
  return a.length === b.length && timingSafeEqual(a, b)
}

/** Whether `auth` lets this socket into the channel, as this member if `channelData` is given. */
export const admits = (app: App, auth: string, socketId: string, channel: string, channelData?: string): boolean =>
  same(auth, `${app.key}:${sign(app, [socketId, channel, ...(channelData ? [channelData] : [])].join(":"))}`)

const toleranceSeconds = 600

export interface Signed {
  readonly method: string
  readonly path: string
  readonly query: URLSearchParams
}

/** Why a request to the HTTP API is not authentic, if it is not. It needs no body, so none is read for a stranger. */
export const problemWithRequest = (app: App, { method, path, query }: Signed, now: number): string | undefined => {
  if (query.get("auth_key") !== app.key) return "auth_key is not this application's key"
  if (query.get("auth_version") !== "1.0") return "auth_version must be 1.0"
  const timestamp = query.get("auth_timestamp") ?? ""
  if (!/^\d+$/.test(timestamp) || Math.abs(Number(timestamp) - now / 1000) > toleranceSeconds) {
    return `auth_timestamp must be within ${toleranceSeconds} seconds of the server's time, ${Math.floor(now / 1000)}`
  }
  const parameters = [...query]
    .filter(([name]) => name !== "auth_signature")
    .map(([name, value]) => [name.toLowerCase(), value] as const)
    .toSorted(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0))
    .map(([name, value]) => `${name}=${value}`)
  const expected = sign(app, [method, path, parameters.join("&")].join("\n"))
  return same(query.get("auth_signature") ?? "", expected) ? undefined : "auth_signature does not match the request"
}

/** The signature covers the body only through `body_md5`, so a body without one is not signed. */
export const coversBody = (query: URLSearchParams, body: Uint8Array): boolean =>
  query.has("body_md5") ? query.get("body_md5") === createHash("md5").update(body).digest("hex") : body.length === 0
