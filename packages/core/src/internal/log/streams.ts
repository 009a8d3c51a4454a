import { Effect } from "effect"
import type { ReadError } from "../../Errors.ts"
import type { ListStreamsOptions } from "../../EventStore.ts"
import type { Limits } from "../../Limits.ts"
import type { StreamSummary } from "../../RecordedEvent.ts"
import type * as Storage from "../../Storage.ts"
import * as check from "../check.ts"

export const listStreams = Effect.fnUntraced(function* (
  log: Storage.Log,
  { prefix = "", after, limit = 100 }: ListStreamsOptions,
  limits: Limits
): Effect.fn.Return<ReadonlyArray<StreamSummary>, ReadError> {
  const from = yield* check.checked(() => {
    check.integer(limit, "limit", 1, 1000)
    if (prefix !== "") check.name(prefix, "prefix", limits)
    if (after === undefined) return prefix
    if (!check.name(after, "after", limits).startsWith(prefix)) throw check.invalid("after", "it lacks the prefix")
    // No name holds a NUL, so this is the next one that there can be.
    return `${after}\u0001`
  })
  return (yield* log.listStreams(from, limit)).filter(({ stream }) => stream.startsWith(prefix))
})
