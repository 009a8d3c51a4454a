/** A token bucket for each principal. Effect's own in-memory limiter has no bound on the keys that it holds. */
import { Duration } from "effect"
import type { ServerLimits } from "../ServerLimits.ts"

/** Takes a token and gives 0, or gives the milliseconds until there is one. */
export type Take = (principal: string, now: number) => number

/** Remembers `capacity` principals at most. Those not seen for longest start again with a full bucket. */
export const make = ({ limit, window }: NonNullable<ServerLimits["rate"]>, capacity = 100_000): Take => {
  const millis = Duration.toMillis(window)
  // Two generations, so that forgetting the older costs nothing.
  let recent = new Map<string, { tokens: number; at: number }>()
  let older: typeof recent = new Map()
  return (principal, now) => {
    let bucket = recent.get(principal)
    if (bucket === undefined) {
      bucket = older.get(principal) ?? { tokens: limit, at: now }
      if (recent.size >= capacity / 2) [older, recent] = [recent, new Map()]
      recent.set(principal, bucket)
    }
    bucket.tokens = Math.min(limit, bucket.tokens + (Math.max(now - bucket.at, 0) * limit) / millis)
    bucket.at = now
    if (bucket.tokens < 1) return ((1 - bucket.tokens) * millis) / limit
    bucket.tokens--
    return 0
  }
}
