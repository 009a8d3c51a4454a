import type { Effect } from "effect"
import type { ClusterError, MessageStorage } from "effect/cluster"

type Operation = Effect.Effect<unknown, ClusterError.PersistenceError>

/** Wraps every operation, including those that a later version of Effect adds. */
export const around = (
  { withTransaction, ...operations }: MessageStorage.Encoded,
  wrap: (operation: Operation, name: string) => Operation
): MessageStorage.Encoded => {
  const wrapped: object = Object.fromEntries(
    Object.entries(operations).map(([name, operation]) => [
      name,
      (...args: Array<never>) => wrap((operation as (...args: Array<never>) => Operation)(...args), name)
    ])
  )
  return { ...operations, ...wrapped, withTransaction }
}
