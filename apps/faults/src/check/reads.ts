/** What subscribers, projections and the reactor made of the log, against the log. */
import { isDeepStrictEqual } from "node:util"
import type { Balance, Entry, History } from "../history.ts"
import { tally, type Violations } from "./violation.ts"

const due = (entries: ReadonlyArray<Entry>, fence: number): number =>
  entries.findLastIndex(({ position }) => position <= fence) + 1

export function* readers({ readers, log, fence }: History): Violations {
  for (const { name, stream, ids } of readers) {
    const expected = stream === undefined ? log : log.filter((entry) => entry.stream === stream)
    const at = ids.findIndex((id, index) => id !== expected[index]?.id)
    if (at !== -1) {
      yield ["reader diverged", `${name} got ${ids[at]} where the log has ${JSON.stringify(expected[at])}`]
    } else if (ids.length < due(expected, fence)) {
      yield ["reader diverged", `${name} stopped before position ${expected[ids.length]!.position}`]
    }
  }
}

/** Every state that a stream has had. It shares no code with the projection. */
const fold = (entries: ReadonlyArray<Entry>): ReadonlyArray<Balance> => {
  const states = [{ count: 0, balance: 0, last: "" }]
  for (const { data } of entries) {
    states.push({ count: states.length, balance: states.at(-1)!.balance + (data.amount ?? 0), last: data.op })
  }
  return states
}

export function* projections({ views, mirrored, log, fence }: History): Violations {
  const streams = Map.groupBy(log, ({ stream }) => stream)
  for (const { name, stream, states } of views) {
    const entries = streams.get(stream) ?? []
    const expected = fold(entries)
    const wrong = states.find(
      (state, at) => !isDeepStrictEqual(state, expected[state.count]) || state.count <= (states[at - 1]?.count ?? -1)
    )
    if (wrong) {
      yield ["projection diverged", `${name} of ${stream} showed ${JSON.stringify(wrong)}, wrongly or out of turn`]
    } else if ((states.at(-1)?.count ?? 0) < due(entries, fence)) {
      yield ["projection diverged", `${name} of ${stream} stopped at ${JSON.stringify(states.at(-1))}`]
    }
  }

  const rows = tally(mirrored)
  for (const { id, position } of log) {
    const count = rows.get(id) ?? 0
    if (count > 1 || (count === 0 && position <= fence)) {
      yield ["projection diverged", `the SQL projection has position ${position} ${count} times`]
    }
    rows.delete(id)
  }
  for (const id of rows.keys()) yield ["projection diverged", `the SQL projection has ${id}, and the log does not`]
}

/** At least once, so it may go back in a stream. It may never jump ahead. */
export function* reactor({ reacted, log, fence }: History): Violations {
  const entries = new Map(log.map((entry) => [entry.id, entry]))
  const furthest = new Map<string, number>()
  for (const id of reacted) {
    const entry = entries.get(id)
    if (entry === undefined) {
      yield ["reactor diverged", `it handled ${id}, which is not in the log`]
      continue
    }
    const before = furthest.get(entry.stream) ?? 0
    if (entry.version > before + 1) {
      yield ["reactor diverged", `it went from version ${before} of ${entry.stream} to ${entry.version}`]
    }
    furthest.set(entry.stream, Math.max(before, entry.version))
  }
  const handled = new Set(reacted)
  for (const { id, position } of log) {
    if (position <= fence && !handled.has(id)) yield ["reactor diverged", `it never handled position ${position}`]
  }
}
