/** What `foldstream/flows` needs of a reactor, so that it has no lease and no dead letters of its own. */
import type { Effect, Scope } from "effect"
import type { Letter } from "./letters.ts"

/** Runs beside a partition's handlers, on the node that holds its lease. */
export interface Companion {
  /** `confirm` fails if the partition has a newer owner. When `failed` does, the worker starts afresh. */
  readonly start: (
    confirm: Effect.Effect<void, unknown>
  ) => Effect.Effect<{ readonly failed: Effect.Effect<never, unknown> }, unknown, Scope.Scope>
  /** Hears of an operator's decision on a dead letter, at least once, before it is acted on. */
  readonly marked: (letter: Pick<Letter, "id" | "key">, mark: "retry" | "discard") => Effect.Effect<void, unknown>
}
