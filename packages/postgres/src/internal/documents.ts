import type { Storage } from "#core"
import { Duration, Effect, Result } from "effect"
import { arrayLiteral, type Database, type Outcome, type Statement } from "./database.ts"

type Row = [key: string, value: string, revision: string, age: number]

const columns = "d.key, d.value::text, d.revision, date_part('epoch', clock_timestamp() - d.written_at) * 1000"

const toDocument = ([key, value, revision, age]: Row): Storage.Document => ({ key, value, revision, age })

const committed = (outcome: Outcome): boolean => Result.isSuccess(outcome) && outcome.success[0]![0]![0] === true

export const makeDocuments = (database: Database): Storage.Documents => {
  const { schema } = database

  const select = ({ collection, terms = [], after = "", before }: Storage.Selection) => {
    const parameters: Array<unknown> = [collection, after]
    const next = (value: unknown): string => `$${parameters.push(value)}`
    // The first term's index gives the keys in order, and the other terms filter them.
    const [source, t] =
      terms.length === 0
        ? [`${schema}.documents d where`, "d"]
        : [
            `${schema}.document_terms t join ${schema}.documents d using (collection, key)
             where t.term = ${next(terms[0])} and d.terms @> ${next(terms)}::text[] and`,
            "t"
          ]
    const bound = before === undefined ? "" : `and ${t}.key < ${next(before)}`
    return { from: `${source} ${t}.collection = $1 and ${t}.key > $2 ${bound}`, order: `${t}.key`, parameters, next }
  }

  const call = ({ guards, changes, revision }: Storage.Commit, mustCommit: boolean): Statement => [
    `select ${schema}.commit_documents($1, $2, $3, $4, $5, $6, $7, $8, $9)`,
    [
      guards.map((guard) => guard.collection),
      guards.map((guard) => guard.key),
      guards.map((guard) => guard.revision ?? null),
      changes.map((change) => change.collection),
      changes.map((change) => change.key),
      changes.map((change) => arrayLiteral(change.terms ?? [])),
      changes.map((change) => change.value ?? "").join("\n"),
      revision,
      mustCommit
    ]
  ]

  // The LIMIT keeps this a lookup by key for each address, whatever the planner thinks of the table's size.
  const get = `
    select ${columns} from unnest($1::text[], $2::text[]) with ordinality as wanted (collection, key, n)
    left join lateral (select * from ${schema}.documents where collection = wanted.collection and key = wanted.key limit 1) d on true
    order by n`

  return {
    get: (addresses) =>
      Effect.map(
        database.query<Row | [null]>(get, [
          addresses.map(({ collection }) => collection),
          addresses.map(({ key }) => key)
        ]),
        (rows) => rows.map((row) => (row[0] === null ? undefined : toDocument(row)))
      ),
    list: (selection, limit) => {
      const { from, order, parameters, next } = select(selection)
      const text = `select ${columns} from ${from} order by ${order} limit ${next(limit)}`
      return Effect.map(database.query<Row>(text, parameters), (rows) => rows.map(toDocument))
    },
    count: (selection) => {
      const { from, parameters } = select(selection)
      return Effect.map(database.query<[number]>(`select count(*) from ${from}`, parameters), (rows) => rows[0]![0])
    },
    commit: (commit) => Effect.map(database.write([call(commit, false)]), committed),
    commitAfter: (statements, commit, maxIdle) =>
      Effect.map(database.transaction(statements, [call(commit, true)], Duration.toMillis(maxIdle)), committed)
  }
}
