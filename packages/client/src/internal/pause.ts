/** The wait before another try. It is random, so that the clients of one server do not all come back at once. */
import type { ApiError } from "#protocol"
import { Effect, Random } from "effect"

export const isBusy = ({ code }: ApiError): boolean => code === "RateLimited" || code === "Overloaded"

/** Up to `spread` milliseconds, on top of the time that a busy server has asked for. */
export const pause = (after: ApiError, spread: number): Effect.Effect<void> =>
  Effect.flatMap(Random.next, (jitter) =>
    Effect.sleep((isBusy(after) ? 1000 * (after.retryAfter ?? 0) : 0) + jitter * spread)
  )
