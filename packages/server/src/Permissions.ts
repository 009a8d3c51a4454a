/** Permissions such as `orders:read`: segments from the general to the particular, joined by colons. */
import type { Principal } from "#core"

/** Give segments when one comes from a client, so that a colon in it cannot pass for a level: `["doc", id, "read"]`. */
export type Needed = string | ReadonlyArray<string>

/** A permission grants itself and all below it, so `admin:dlq` grants `admin:dlq:read`. `*` stands for any segment. */
export const grants = (held: string, needed: Needed): boolean => {
  const segments = typeof needed === "string" ? needed.split(":") : needed
  return held
    .split(":")
    .every((segment, at) => segment !== "" && at < segments.length && (segment === "*" || segment === segments[at]))
}

/** Whether any of the principal's permissions grants this one. */
export const has = ({ permissions = [] }: Principal, needed: Needed): boolean =>
  permissions.some((held) => grants(held, needed))

/** Names sets of permissions. The result gives those of some roles together; an unknown role has none. */
export const roles = (
  sets: Readonly<Record<string, ReadonlyArray<string>>>
): ((names: Iterable<string>) => ReadonlyArray<string>) => {
  const byName = new Map(Object.entries(sets))
  return (names) => [...new Set([...names].flatMap((name) => byName.get(name) ?? []))]
}
