/** A stand-in for real sign-in: whoever gives a name is that customer. Replace it with your identity provider. */
import { Context, Effect, Layer, Redacted } from "effect"
import { type EventStore, type Failure, Personal, type StoreError } from "foldstream"
import { Access } from "foldstream/server"
import { createHmac, randomBytes, randomUUID, timingSafeEqual } from "node:crypto"
import { admin, type Session } from "../domain/api.ts"
import { Customer, CustomerRegistered, readable } from "../domain/customer.ts"
import * as Shared from "./shared.ts"

export class Accounts extends Context.Service<
  Accounts,
  {
    readonly adminToken: Redacted.Redacted
    readonly signIn: (name: string) => Effect.Effect<Session, Failure, EventStore>
    readonly authenticate: Access.Authenticate<EventStore>
    /** Erases a customer. Their name is free again, and whoever signs in with it is someone new. */
    readonly forget: (customer: string) => Effect.Effect<void, Failure, EventStore>
  }
>()("demo/Accounts") {}

export const layer = (givenAdminToken?: Redacted.Redacted): Layer.Layer<Accounts, StoreError, EventStore> =>
  Layer.effect(
    Accounts,
    Effect.gen(function* () {
      const secret = yield* Shared.getOrSet("secret", randomBytes(32).toString("base64url"))
      const sign = (text: string): string => createHmac("sha256", secret).update(text).digest("base64url")
      const same = (a: string, b: string): boolean => timingSafeEqual(Buffer.from(sign(a)), Buffer.from(sign(b)))
      const tokenOf = (customer: string): string => `${customer}.${sign(`token:${customer}`)}`
      const adminToken = givenAdminToken ?? Redacted.make(sign(admin))

      // The id is random, not derived from the name. This entry is all that links them, and an erasure deletes it.
      const entryOf = (name: string): string => `name:${sign(`name:${name.normalize()}`)}`
      const nameOf = (customer: string) => Effect.map(Customer.load(customer), ({ state }) => readable(state.name))

      return Accounts.of({
        adminToken,

        signIn: Effect.fnUntraced(function* (name) {
          const customer = yield* Shared.getOrSet(entryOf(name), randomUUID())
          yield* Customer.transact(customer, (profile) =>
            Effect.succeed(profile.name ? [] : [CustomerRegistered.make({ name: Personal.make(customer, name) })])
          )
          return { token: tokenOf(customer), customer }
        }),

        authenticate: Effect.fnUntraced(function* (credentials) {
          const token = credentials.token ? Redacted.value(credentials.token) : ""
          if (same(token, Redacted.value(adminToken))) return { id: admin, permissions: ["admin"] }
          const [id = ""] = token.split(".")
          if (same(token, tokenOf(id)) && (yield* nameOf(id)) !== undefined) return { id }
          return yield* new Access.Unauthenticated({ message: "Get a token from POST /demo/sign-in" })
        }),

        forget: Effect.fnUntraced(function* (customer) {
          // The entry goes first: once the key is destroyed, there is no name to find it by.
          const name = yield* nameOf(customer)
          if (name !== undefined) yield* Shared.remove(entryOf(name), customer)
          yield* Personal.forget(customer)
        })
      })
    })
  )
