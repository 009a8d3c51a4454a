import { Effect } from "effect"
import type { EventStore, Failure } from "foldstream"
import { schedule } from "../domain/decisions.ts"
import { Show } from "../domain/show.ts"

const rows = (letters: string, length: number): ReadonlyArray<string> =>
  letters.split("").flatMap((row) => Array.from({ length }, (_, index) => `${row}${index + 1}`))

const shows = [
  { showId: "tempest", title: "The Tempest", seats: rows("ABCDEFG", 10) },
  { showId: "seagull", title: "The Seagull", seats: rows("ABCD", 8) }
]

/** Puts the first shows on sale. Of nodes that start at once, one wins each append and the rest find it done. */
export const seed: Effect.Effect<void, Failure, EventStore> = Effect.forEach(
  shows,
  ({ showId, ...plan }) =>
    Show.transact(showId, (show) => schedule(show, plan)).pipe(Effect.catchTag("ShowExists", () => Effect.void)),
  { discard: true }
)
