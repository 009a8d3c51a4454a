/** Finds those who listen to a channel, by its name or by a prefix of it. */
import type { Broadcaster } from "#core"
import { Effect, type Scope } from "effect"

export interface Audience<A> {
  readonly add: (selector: Broadcaster.Selector, hear: (item: A) => void) => Effect.Effect<void, never, Scope.Scope>
  readonly tell: (channel: string, item: A) => void
}

export const make = <A>(): Audience<A> => {
  type Groups = Map<string, Set<(item: A) => void>>
  const exact: Groups = new Map()
  // By length, so that a message costs one look-up for each length and not one test for each prefix.
  const prefixes = new Map<number, Groups>()

  const enter = (selector: Broadcaster.Selector, hear: (item: A) => void): (() => void) => {
    const key = typeof selector === "string" ? selector : selector.prefix
    const groups: Groups = typeof selector === "string" ? exact : (prefixes.get(key.length) ?? new Map())
    if (groups !== exact) prefixes.set(key.length, groups)
    const group = groups.get(key) ?? new Set()
    groups.set(key, group.add(hear))
    return () => {
      group.delete(hear)
      if (group.size === 0) groups.delete(key)
      if (groups !== exact && groups.size === 0) prefixes.delete(key.length)
    }
  }

  return {
    add: (selector, hear) =>
      Effect.asVoid(
        Effect.acquireRelease(
          Effect.sync(() => enter(selector, hear)),
          (leave) => Effect.sync(leave)
        )
      ),
    tell: (channel, item) => {
      const named = exact.get(channel)
      if (named) for (const hear of named) hear(item)
      if (prefixes.size === 0) return
      for (const [length, groups] of prefixes) groups.get(channel.slice(0, length))?.forEach((hear) => hear(item))
    }
  }
}
