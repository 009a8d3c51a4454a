/** Decides whether the server takes on a request now, later or not at all. */
import type { Principal } from "#core"
import { ApiError } from "#protocol"
import { Clock, Duration, Effect, Fiber, FiberSet, Latch, type Scope, Semaphore } from "effect"
import type { ServerLimits } from "../ServerLimits.ts"
import { shuttingDown, tryLater } from "./errors.ts"
import * as Rate from "./rate.ts"

export interface Admission {
  /** Counts a request against its principal's rate. */
  readonly charge: (principal: Principal) => Effect.Effect<void, ApiError>
  /** Runs the work in its turn. It goes on if the caller leaves, so that a command is never cut off halfway. */
  readonly run: <A>(
    work: Effect.Effect<A, ApiError>,
    ifLate: "OutcomeUnknown" | "Overloaded"
  ) => Effect.Effect<A, ApiError>
  readonly inFlight: () => number
  readonly isDraining: () => boolean
  /** Refuses new work, and waits for what is in flight. */
  readonly drain: Effect.Effect<void>
  /** Opens when that is over. */
  readonly drained: Latch.Latch
}

const makeRateLimit = (rate: NonNullable<ServerLimits["rate"]>): Admission["charge"] => {
  const take = Rate.make(rate)
  const message = `Past the limit rate of ${rate.limit} requests in ${Duration.format(Duration.fromInputUnsafe(rate.window))}`
  return ({ id }) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => {
      const retryAfter = Math.ceil(take(id, now) / 1000)
      return retryAfter === 0 ? Effect.void : Effect.fail(new ApiError({ code: "RateLimited", message, retryAfter }))
    })
}

export const make = Effect.fnUntraced(function* (
  limits: ServerLimits
): Effect.fn.Return<Admission, never, Scope.Scope> {
  const rateLimit = limits.rate && makeRateLimit(limits.rate)
  const turns = Semaphore.makeUnsafe(limits.concurrency)
  const running = yield* FiberSet.make()
  const drained = Latch.makeUnsafe()
  let admitted = 0
  let draining = false

  return {
    charge: (principal) =>
      Effect.suspend(() => {
        if (draining) return Effect.fail(shuttingDown())
        return rateLimit ? rateLimit(principal) : Effect.void
      }),
    run: (work, ifLate) =>
      Effect.suspend(() => {
        if (draining) return Effect.fail(shuttingDown())
        if (admitted >= limits.concurrency + limits.queue) {
          return Effect.fail(tryLater("Overloaded", `The server is past its limit queue of ${limits.queue} requests`))
        }
        admitted++
        const late = () => Effect.fail(tryLater(ifLate, "The request ran past the limit requestTimeout"))
        const bounded = Effect.timeoutOrElse(turns.withPermit(work), { duration: limits.requestTimeout, orElse: late })
        return Effect.flatMap(FiberSet.run(running, bounded), (fiber) => {
          fiber.addObserver(() => admitted--)
          return Fiber.join(fiber)
        })
      }),
    inFlight: () => admitted,
    isDraining: () => draining,
    drain: Effect.suspend(() => {
      draining = true
      return Effect.timeoutOrElse(FiberSet.awaitEmpty(running), {
        duration: limits.drainTimeout,
        orElse: () => Effect.logWarning(`Shutting down with ${admitted} requests still in flight`)
      })
    }).pipe(Effect.andThen(Effect.yieldNow), Effect.andThen(drained.open), Effect.asVoid),
    drained
  }
})
