/** A JWT from your identity provider, as a bearer token. A connection ends when its token expires. */
import { Effect, Schema } from "effect"
import type { Signature } from "effect/crypto"
import { type Jwk, Jwt } from "effect/jose"
import { Access, Permissions } from "foldstream/server"

export const Claims = Schema.Struct({
  iss: Schema.String,
  aud: Schema.Union([Schema.String, Schema.Array(Schema.String)]),
  sub: Schema.NonEmptyString,
  exp: Schema.Finite,
  roles: Schema.Array(Schema.String)
})

const permissionsOf = Permissions.roles({ clerk: ["orders:read"], manager: ["orders:*", "admin:dlq"] })

const refused = () => new Access.Unauthenticated({ message: "Send a valid JWT as the bearer token" })

export const byJwt = (key: Jwk.PublicKey, issuer: string, audience: string): Access.Authenticate<Signature.Signature> =>
  Effect.fnUntraced(function* ({ token }) {
    if (token === undefined) return yield* refused()
    const { claims } = yield* Effect.mapError(Jwt.verify(Claims, token, key, { issuer, audience }), refused)
    return { id: claims.sub, permissions: permissionsOf(claims.roles), expiresAt: new Date(claims.exp * 1000) }
  })
