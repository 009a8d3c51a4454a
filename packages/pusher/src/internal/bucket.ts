/** A token bucket, full at first. The function takes a token at the time `now`, and tells whether there was one. */
export const make = (perSecond: number, capacity: number): ((now: number) => boolean) => {
  let tokens = capacity
  let at = 0
  return (now) => {
    tokens = Math.min(capacity, tokens + (Math.max(now - at, 0) * perSecond) / 1000)
    at = now
    if (tokens < 1) return false
    tokens--
    return true
  }
}
