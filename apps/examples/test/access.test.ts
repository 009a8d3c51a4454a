import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted } from "effect"
import { SecureRandom, Signature } from "effect/crypto"
import { Jwk, Jwt } from "effect/jose"
import { type Access, Permissions } from "foldstream/server"
import { byApiKey } from "../src/access/apiKey.ts"
import { byJwt, Claims } from "../src/access/jwt.ts"
import { bySessionCookie, Sessions } from "../src/access/sessionCookie.ts"

const nothing: Access.Credentials = { token: undefined, headers: {}, cookies: {}, query: new URLSearchParams() }

const expectRefused = <R>(authenticate: Access.Authenticate<R>, given: Partial<Access.Credentials>) =>
  Effect.map(Effect.flip(authenticate({ ...nothing, ...given })), ({ _tag }) => expect(_tag).toBe("Unauthenticated"))

it.effect("a JWT gives a principal with its roles' permissions, unless it is forged, expired or for others", () =>
  Effect.gen(function* () {
    const generate = Effect.flatMap(Jwk.generateKeyPair({ algorithm: "ES256" }), ({ publicKey, privateKey }) =>
      Effect.all({
        publicKey: Jwk.importPublic(publicKey, "ES256"),
        privateKey: Jwk.importPrivate(privateKey, "ES256")
      })
    )
    const [keys, others] = [yield* generate, yield* generate]
    const authenticate = byJwt(keys.publicKey, "idp", "shop")
    const claims = { iss: "idp", aud: "shop", sub: "ada", exp: 60, roles: ["manager"] }
    const principal = yield* authenticate({ ...nothing, token: yield* Jwt.sign(Claims, claims, keys.privateKey) })
    expect(principal).toMatchObject({ id: "ada", expiresAt: new Date(60_000) })
    expect(Permissions.has(principal, "admin:dlq:read")).toBe(true)

    for (const change of [{ exp: 0 }, { aud: "other" }, { iss: "other" }])
      yield* expectRefused(authenticate, { token: yield* Jwt.sign(Claims, { ...claims, ...change }, keys.privateKey) })
    for (const token of [undefined, Redacted.make("a.b.c"), yield* Jwt.sign(Claims, claims, others.privateKey)])
      yield* expectRefused(authenticate, { token })
  }).pipe(Effect.provide(Layer.provide(Signature.layerWebCrypto, SecureRandom.layerWebCrypto)))
)

it.effect("an API key gives its principal, and no other text does", () =>
  Effect.gen(function* () {
    const authenticate = byApiKey([
      [Redacted.make("key-1"), { id: "billing" }],
      [Redacted.make(""), { id: "unset" }]
    ])
    expect(yield* authenticate({ ...nothing, headers: { "x-api-key": "key-1" } })).toEqual({ id: "billing" })
    for (const key of [undefined, "", "key-", "key-11"])
      yield* expectRefused(authenticate, { headers: { "x-api-key": key } })
  })
)

it.effect("a session cookie gives its user until the session ends", () => {
  const expiresAt = new Date(60_000)
  return Effect.gen(function* () {
    expect(yield* bySessionCookie({ ...nothing, cookies: { "__Host-session": "s1" } })).toEqual({
      id: "ada",
      expiresAt
    })
    for (const id of [undefined, "s2"]) yield* expectRefused(bySessionCookie, { cookies: { "__Host-session": id } })
  }).pipe(
    Effect.provideService(Sessions, {
      find: (id) => Effect.succeed(id === "s1" ? { user: "ada", expiresAt } : undefined)
    })
  )
})
