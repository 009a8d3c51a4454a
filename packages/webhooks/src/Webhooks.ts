/** Sends events to other people's servers, signed as Standard Webhooks, with retries, dead letters and a delivery log. */
import { type Event, EventStore, InvalidInput, type StoreError } from "#core"
import { Effect, Layer, Redacted } from "effect"
import { randomBytes, randomUUID } from "node:crypto"
import { isIP } from "node:net"
import { hostOf, isAllowed } from "./internal/address.ts"
import * as Deliver from "./internal/deliver.ts"
import * as Manager from "./internal/manager.ts"
import * as Records from "./internal/records.ts"
import { secretPrefix } from "./internal/signature.ts"

export type { Options } from "./internal/deliver.ts"
export type { Attempt } from "./internal/records.ts"

/** Whether an IP address is on the public internet. Nothing is sent to any other, unless `allowAddress` says so. */
export { isPublicAddress } from "./internal/address.ts"

/** Where events are sent. */
export interface Endpoint {
  readonly id: string
  readonly url: string
  /** `undefined` for an endpoint of the whole system. */
  readonly tenant: string | undefined
  /** `undefined` for all. */
  readonly types: ReadonlyArray<string> | undefined
  /** Its name for `Processors` and `DeadLetters`. */
  readonly processor: string
}

/** Whose events an endpoint gets has to be said, so that a missing tenant can never mean "everyone's". */
export type Registration<E extends Event.Any> = ({ readonly tenant: string } | { readonly system: true }) & {
  readonly url: string
  /** Up to 64 letters, digits, `_` or `-`; random by default. Registering the same again changes nothing. */
  readonly id?: string | undefined
  readonly types?: ReadonlyArray<E["type"]> | undefined
}

/** A store's webhooks. */
export interface Webhooks<E extends Event.Any> {
  /** Delivers. Any number of processes may run it. */
  readonly layer: Layer.Layer<never, never, EventStore>
  /** The endpoint gets the events that are appended from now on. Its owner verifies them with the `secret`. */
  readonly register: (
    registration: Registration<E>
  ) => Effect.Effect<Endpoint & { readonly secret: Redacted.Redacted }, InvalidInput | StoreError, EventStore>
}

const idPattern = /^[\w-]{1,64}$/
const invalid = (field: string, problem: string): InvalidInput => new InvalidInput({ field, problem })
const checkId = (id: string) =>
  idPattern.test(id) ? Effect.void : Effect.fail(invalid("id", "expected 1 to 64 letters, digits, _ or -"))
const toEndpoint = (id: string, { url, tenant, types }: Records.StoredEndpoint): Endpoint => ({
  id,
  url,
  tenant,
  types,
  processor: Deliver.reactorName(id)
})

const problemWith = (
  options: Deliver.Options<Event.Any>,
  registration: Registration<Event.Any>
): InvalidInput | undefined => {
  const { types } = registration
  const url = registration.url.length <= 2048 ? URL.parse(registration.url) : null
  if (url === null || !/^https?:$/.test(url.protocol))
    return invalid("url", "expected an http or https URL of up to 2,048 characters")
  if (url.username !== "" || url.password !== "") return invalid("url", "it must not hold credentials")
  if (isIP(hostOf(url)) !== 0 && !isAllowed(options, hostOf(url))) return invalid("url", "its address is not public")
  const hasOwner =
    "tenant" in registration
      ? typeof registration.tenant === "string" && registration.tenant !== ""
      : registration.system
  if (!hasOwner) return invalid("tenant", "expected a tenant, or `system: true`")
  if (types?.length === 0) return invalid("types", "expected at least one")
  const unknown = types?.find((type) => !options.events.some((event) => event.type === type))
  return unknown === undefined
    ? undefined
    : invalid("types", `${JSON.stringify(unknown)} is not among the webhooks' events`)
}

/** Defines a store's webhooks. */
export const make = <E extends Event.Any>(given: Deliver.Options<E>): Webhooks<E> => {
  const options = given as Deliver.Options<Event.Any>
  return {
    layer: Layer.fresh(Layer.effectDiscard(Manager.run(options))),
    register: Effect.fnUntraced(function* (registration) {
      const { id = randomUUID(), url, types } = registration
      yield* checkId(id)
      const problem = problemWith(options, registration)
      if (problem) return yield* problem
      const tenant = "tenant" in registration ? registration.tenant : undefined
      const fresh = {
        url,
        tenant,
        types,
        secret: secretPrefix + randomBytes(32).toString("base64"),
        from: yield* (yield* EventStore).head
      }
      const stored: Records.StoredEndpoint | undefined = (yield* Records.replace(id, undefined, fresh))
        ? fresh
        : (yield* Records.find(id))?.endpoint
      if (
        !stored ||
        stored.removed ||
        JSON.stringify(toEndpoint(id, stored)) !== JSON.stringify(toEndpoint(id, fresh))
      ) {
        return yield* invalid("id", "another endpoint has it, or had it a moment ago")
      }
      return { ...toEndpoint(id, stored), secret: Redacted.make(stored.secret) }
    })
  }
}

/** Every endpoint of the store, by id. */
export const list: Effect.Effect<ReadonlyArray<Endpoint>, StoreError, EventStore> = Effect.map(Records.all, (found) =>
  found.filter(({ endpoint }) => !endpoint.removed).map(({ key, endpoint }) => toEndpoint(key, endpoint))
)

/** Stops the deliveries, and drops the endpoint's dead letters and log. Whether there was such an endpoint. */
export const remove = Effect.fnUntraced(function* (
  id: string
): Effect.fn.Return<boolean, InvalidInput | StoreError, EventStore> {
  const found = yield* Effect.andThen(checkId(id), Records.find(id))
  if (found === undefined || found.endpoint.removed) return false
  return yield* Records.replace(id, found.revision, { ...found.endpoint, secret: "", removed: true })
})

/** The endpoint's latest attempts, newest first. About 1,000 are kept. */
export const deliveries = (
  id: string,
  { limit = 100 }: { readonly limit?: number | undefined } = {}
): Effect.Effect<ReadonlyArray<Records.Attempt>, InvalidInput | StoreError, EventStore> =>
  Number.isInteger(limit) && limit >= 1 && limit <= Records.logLength
    ? Effect.andThen(checkId(id), Records.deliveries(id, limit))
    : Effect.fail(invalid("limit", `expected a whole number from 1 to ${Records.logLength}`))
