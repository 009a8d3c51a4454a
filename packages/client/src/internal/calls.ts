/** Requests and subscriptions that outlive a connection. */
import { ApiError, type ClientMessage, type ServerMessage } from "#protocol"
import { type Duration, Effect, Random, Result, Semaphore, Stream } from "effect"
import type { Link } from "./link.ts"
import { type Dropped, type Session, unavailable } from "./session.ts"

export interface Calls {
  /** Sends the same message again until it is answered. A command's idempotency key makes that safe. */
  readonly request: <T extends "command" | "get">(
    type: T,
    payload: ClientMessage.Payload<T>
  ) => Effect.Effect<ServerMessage.Payloads["result"], ApiError>
  /** Opens the stream anew on each session. `open` knows where to resume. */
  readonly resuming: <A>(open: (session: Session) => Stream.Stream<A, ApiError | Dropped>) => Stream.Stream<A, ApiError>
}

const passes = (failure: ApiError | Dropped): boolean =>
  failure._tag === "Dropped" || failure.code === "Unavailable" || failure.code === "OutcomeUnknown"

const pauseAfter = (failure: ApiError | Dropped): Effect.Effect<void> =>
  failure._tag === "Dropped"
    ? Effect.yieldNow
    : Effect.flatMap(Random.next, (jitter) => Effect.sleep(jitter * 1000 * (failure.retryAfter ?? 1)))

export const make = Effect.fnUntraced(function* (
  link: Link,
  timeout: Duration.Input
): Effect.fn.Return<Calls, ApiError> {
  // Requests past the server's limit wait here rather than fail there. One is left spare, as an answer can arrive
  // a moment before the server counts its request as closed.
  const slots = Semaphore.makeUnsafe(Math.max((yield* link.connected).welcome.maxRequests - 1, 1))

  const request: Calls["request"] = (type, payload) =>
    Effect.suspend(() => {
      /** Who sent a command that may have taken effect without our hearing of it. */
      let unsure: string | undefined
      let last = unavailable("The server did not answer within the client's timeout")
      // Once in doubt, only the command's own outcome can settle it. Any other error is about a later attempt.
      const inDoubt = (error: ApiError): ApiError =>
        unsure === undefined || error.code === "Rejected" || error.code === "IdempotencyConflict"
          ? error
          : new ApiError({
              code: "OutcomeUnknown",
              message: `The command may or may not have taken effect. ${error.message}`
            })

      const attempts = Effect.gen(function* () {
        while (true) {
          const { session, welcome } = yield* link.connected
          const before = unsure
          if (before !== undefined && before !== welcome.principal)
            return yield* unavailable("The principal has changed")
          if (type === "command") unsure = welcome.principal
          const answer = yield* Effect.result(session.request(type, payload))
          if (Result.isSuccess(answer)) return answer.success
          const { failure } = answer
          if (failure._tag === "ApiError") {
            if (failure.code !== "OutcomeUnknown") unsure = before
            if (!passes(failure)) return yield* failure
            last = failure
          }
          yield* pauseAfter(failure)
        }
      })
      return slots
        .withPermit(Effect.timeoutOrElse(attempts, { duration: timeout, orElse: () => Effect.fail(last) }))
        .pipe(Effect.mapError(inDoubt))
    })

  const resuming: Calls["resuming"] = (open) =>
    Effect.map(link.connected, ({ session }) =>
      Stream.catch(open(session), (failure) => {
        // On a reconnection the limits that were met before may be hit by all subscriptions at once.
        const waits = failure._tag === "Dropped" || passes(failure) || failure.code === "RateLimited"
        return waits ? Stream.fromEffectDrain(pauseAfter(failure)) : Stream.fail(failure)
      })
    ).pipe(Stream.unwrap, Stream.forever)

  return { request, resuming }
})
