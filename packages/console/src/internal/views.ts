/** The addresses below the console's own that open the page. */
export const views = [
  "log",
  "event",
  "streams",
  "stream",
  "chain",
  "processors",
  "dead-letters",
  "timers",
  "webhooks",
  "connections",
  "catalog"
] as const

export type View = (typeof views)[number]
