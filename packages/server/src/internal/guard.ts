/** The application's `authenticate` and `authorize`, and the checks that come before them. */
import type { Api, Principal } from "#core"
import type { ApiError } from "#protocol"
import { Clock, Duration, Effect, Redacted } from "effect"
import { Cookies } from "effect/http"
import type * as Access from "../Access.ts"
import type { ServerLimits } from "../ServerLimits.ts"
import { exposed, quote, refuse, tryLater } from "./errors.ts"
import { scrubbed } from "./secrets.ts"

type Request = Access.Request<Api.Api, Access.AttachmentRequest>

/** An HTTP request, or the one that opened a connection. */
export interface Visit {
  readonly headers: Readonly<Record<string, string | undefined>>
  readonly url: string
  /** From the protocol's first message. It takes the place of the header. */
  readonly token?: string | undefined
}

export interface Guard {
  readonly authenticate: (visit: Visit) => Effect.Effect<Principal, ApiError>
  /** Refuses another site's page, to which a browser would lend its user's cookies. */
  readonly checkOrigin: (headers: Visit["headers"]) => Effect.Effect<void, ApiError>
  readonly allows: (principal: Principal, request: Request) => Effect.Effect<boolean, ApiError>
  readonly require: (principal: Principal, request: Request) => Effect.Effect<void, ApiError>
  readonly allowedOrigins: ReadonlyArray<string>
}

const expired = () => refuse("Unauthenticated", "The credentials have expired")

/** Fails when the principal's credentials expire. */
export const expiry = ({ expiresAt }: Principal): Effect.Effect<never, ApiError> =>
  Effect.gen(function* () {
    if (expiresAt === undefined) return yield* Effect.never
    for (let left; (left = expiresAt.getTime() - (yield* Clock.currentTimeMillis)) > 0;) {
      // A timer cannot be set for more than 24 days.
      yield* Effect.sleep(Duration.min(Duration.millis(left), Duration.days(1)))
    }
    return yield* expired()
  })

const describe = (request: Request): string => {
  if (request._tag === "Command") return `send ${request.name}`
  if (request._tag === "Stream") return `read stream ${quote(`${request.category}-${request.id}`)}`
  if (request._tag === "Projection") return `read key ${quote(request.key)} of ${request.name}`
  if (request._tag === "Upload") return "upload this file"
  if (request._tag === "Download") return `download attachment ${request.id}`
  if (request._tag === "Attach") return `use attachment ${request.id} in ${request.command}`
  const verb = { Channel: "listen to", Publish: "publish to", Join: "join" }[request._tag]
  return `${verb} channel ${quote(request.id)} of ${request.name}`
}

export const queryOf = (url: string): URLSearchParams =>
  new URLSearchParams(url.includes("?") ? url.slice(url.indexOf("?")) : "")

export const make = (
  authenticate: Access.Authenticate,
  authorize: Access.Authorize<Api.Api, never, Access.AttachmentRequest>,
  allowedOrigins: ReadonlyArray<string>,
  limits: ServerLimits
): Guard => {
  let authenticating = 0
  /** Anyone can set this work off, so it has bounds of its own, and takes no turns from those who are signed in. */
  const identify = (credentials: Access.Credentials) =>
    Effect.acquireUseRelease(
      Effect.sync(() => ++authenticating),
      (count): Effect.Effect<Principal, unknown> =>
        count > limits.unauthenticated
          ? Effect.fail(
              tryLater("Overloaded", `The server is past its limit unauthenticated of ${limits.unauthenticated}`)
            )
          : Effect.timeoutOrElse(
              scrubbed(
                Effect.suspend(() => authenticate(credentials)),
                credentials
              ),
              {
                duration: limits.requestTimeout,
                orElse: () => Effect.fail(tryLater("Unavailable", "Authentication ran past the limit requestTimeout"))
              }
            ),
      () => Effect.sync(() => authenticating--)
    )
  const allows: Guard["allows"] = (principal, request) =>
    exposed(Effect.suspend(() => Effect.map(authorize(principal, request), (answer) => answer === true)))
  return {
    allowedOrigins,
    allows,
    require: (principal, request) =>
      Effect.flatMap(allows(principal, request), (allowed) =>
        allowed ? Effect.void : Effect.fail(refuse("Forbidden", `You may not ${describe(request)}`))
      ),
    checkOrigin: ({ origin, host }) =>
      origin === undefined ||
      allowedOrigins.includes(origin) ||
      (host !== undefined && URL.parse(origin)?.host === host)
        ? Effect.void
        : Effect.fail(refuse("Forbidden", `The origin ${quote(origin)} is not among the server's allowedOrigins`)),
    authenticate: Effect.fnUntraced(function* ({
      headers,
      url,
      token = /^bearer +(\S+)$/i.exec(headers["authorization"] ?? "")?.[1]
    }) {
      const principal = yield* identify({
        token: token === undefined ? undefined : Redacted.make(token),
        headers,
        cookies: Cookies.parseHeader(headers["cookie"] ?? ""),
        query: queryOf(url)
      })
      const lapsed =
        principal.expiresAt !== undefined && !(principal.expiresAt.getTime() > (yield* Clock.currentTimeMillis))
      return lapsed ? yield* expired() : principal
    }, exposed)
  }
}
