/** A version 7 UUID. Its leading time keeps the index on ids compact. (Effect's own is in an unstable module.) */
export const uuid = (): string => {
  const time = Date.now().toString(16).padStart(12, "0")
  return `${time.slice(0, 8)}-${time.slice(8)}-7${crypto.randomUUID().slice(15)}`
}
