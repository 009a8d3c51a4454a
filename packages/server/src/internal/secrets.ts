/** Keeps credentials out of the log when `authenticate` breaks down with an error that quotes them. */
import { Cause, Effect, Redacted } from "effect"
import { type Credentials, Unauthenticated } from "../Access.ts"

/** Anything shorter is no secret, and would match all over the text. */
const shortest = 6

const secretsOf = ({ token, headers, cookies, query }: Credentials): ReadonlyArray<string> =>
  [token && Redacted.value(token), ...Object.values(headers), ...Object.values(cookies), ...query.values()]
    .filter((value): value is string => value !== undefined && value.length >= shortest)
    .flatMap((value) => [value, encodeURIComponent(value.toWellFormed()), JSON.stringify(value).slice(1, -1)])
    .toSorted((a, b) => b.length - a.length)

/** A defect, or a failure that quotes the credentials, goes on as its text alone, without them. */
export const scrubbed = <A, E>(effect: Effect.Effect<A, E>, credentials: Credentials): Effect.Effect<A, E> =>
  Effect.catchCause(effect, (cause) => {
    const isRefusal = !Cause.hasDies(cause) && Cause.squash(cause) instanceof Unauthenticated
    if (isRefusal || Cause.hasInterruptsOnly(cause)) return Effect.failCause(cause)
    const text = Cause.pretty(cause)
    const clean = secretsOf(credentials).reduce((rest, secret) => rest.replaceAll(secret, "<redacted>"), text)
    return clean === text && !Cause.hasDies(cause) ? Effect.failCause(cause) : Effect.die(clean)
  })
