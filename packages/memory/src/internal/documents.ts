import type { Storage } from "#core"
import { Effect } from "effect"
import { compare } from "./compare.ts"

interface Row extends Omit<Storage.Document, "age"> {
  readonly terms: ReadonlyArray<string>
  readonly writtenAt: number
}

export const makeDocuments = (now: () => number): Storage.Documents => {
  const collections = new Map<string, Map<string, Row>>()
  const find = ({ collection, key }: Storage.Address): Row | undefined => collections.get(collection)?.get(key)
  const toDocument = ({ key, value, revision, writtenAt }: Row) => ({ key, value, revision, age: now() - writtenAt })

  const between = (text: string, after: string | undefined, before: string | undefined): boolean =>
    (after === undefined || compare(text, after) > 0) && (before === undefined || compare(text, before) < 0)

  const select = ({ collection, terms = [], after, before, termRange }: Storage.Selection) =>
    [...(collections.get(collection)?.values() ?? [])].flatMap((row) => {
      const rank = termRange ? row.terms.find((term) => between(term, termRange.after, termRange.before)) : ""
      const selected =
        rank !== undefined && between(row.key, after, before) && terms.every((term) => row.terms.includes(term))
      return selected ? [{ rank, row }] : []
    })

  const holds = ({ guards }: Storage.Commit): boolean =>
    guards.every((guard) => find(guard)?.revision === guard.revision)

  const commit = (commit: Storage.Commit): boolean => {
    if (!holds(commit)) return false
    for (const { collection, key, value, terms = [] } of commit.changes) {
      const rows = collections.get(collection) ?? new Map<string, Row>()
      if (value === undefined) rows.delete(key)
      else rows.set(key, { key, value, terms, revision: commit.revision, writtenAt: now() })
      if (rows.size === 0) collections.delete(collection)
      else collections.set(collection, rows)
    }
    return true
  }

  return {
    get: (addresses) => Effect.sync(() => addresses.map(find).map((row) => row && toDocument(row))),
    list: (selection, limit) =>
      Effect.sync(() =>
        select(selection)
          .sort((a, b) => compare(a.rank, b.rank) || compare(a.row.key, b.row.key))
          .slice(0, limit)
          .map(({ row }) => toDocument(row))
      ),
    count: (selection) => Effect.sync(() => select(selection).length),
    commit: (one) => Effect.sync(() => commit(one)),
    commitAfter: (statements, one) =>
      Effect.suspend(() => (holds(one) ? Effect.map(statements, () => commit(one)) : Effect.succeed(false)))
  }
}
