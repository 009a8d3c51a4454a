/** What differs between two JSON values. */
export interface Change {
  readonly path: string
  /** JSON, or `undefined` where there was or is nothing. */
  readonly before: string | undefined
  readonly after: string | undefined
}

const isList = (value: unknown): value is ReadonlyArray<unknown> => Array.isArray(value)
const isRecord = (value: unknown): value is object => typeof value === "object" && value !== null && !isList(value)
const isEntry = (value: unknown): value is readonly [unknown, unknown] => isList(value) && value.length === 2
const same = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b)

/** An object's fields by name. A `Map` is stored as a list of entries, which are compared by key too. */
const keyed = (value: unknown): Map<string, unknown> | undefined => {
  if (isRecord(value)) return new Map(Object.entries(value).map(([key, field]) => [`.${key}`, field]))
  if (!isList(value) || !value.every(isEntry)) return undefined
  const entries = new Map(value.map(([key, field]) => [`[${JSON.stringify(key)}]`, field]))
  return entries.size === value.length ? entries : undefined
}

export const diff = (before: unknown, after: unknown, path = "state"): ReadonlyArray<Change> => {
  if (same(before, after)) return []
  const whole = [{ path, before: JSON.stringify(before), after: JSON.stringify(after) }]
  if (isList(before) !== isList(after)) return whole
  const [old, now] = [keyed(before), keyed(after)]
  if (old && now) {
    const changes = [...new Set([...old.keys(), ...now.keys()])].flatMap((key) =>
      diff(old.get(key), now.get(key), path + key)
    )
    return changes.length > 0 || !isList(before) ? changes : whole
  }
  if (!isList(before) || !isList(after) || before.length === 0 || after.length === 0) return whole
  // Without its common end, so that an insertion or a removal does not seem to change every item after it.
  let end = 0
  while (end < Math.min(before.length, after.length) && same(before.at(-1 - end), after.at(-1 - end))) end++
  const [a, b] = [before.slice(0, before.length - end), after.slice(0, after.length - end)]
  return (a.length > b.length ? a : b).flatMap((_, index) => diff(a[index], b[index], `${path}[${index}]`))
}
