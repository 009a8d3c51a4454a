/** Appends as calls of `append_events`, and its answers as verdicts. */
import type { Storage } from "#core"
import { Effect, Result } from "effect"
import { arrayLiteral, type Database, type Outcome, type Statement } from "./database.ts"
import { toRounds } from "./rounds.ts"

type ReceiptJson = [position: number, versions: Array<number>, recordedAt: number]
export type KeyJson = [...ReceiptJson, key: string, fingerprint: string, outcome: string | null]
type VerdictJson =
  | ["committed", ...ReceiptJson]
  | ["key", ...KeyJson]
  | ["id"]
  | ["version", write: number, actual: number]
  | ["condition", position: number]

export const toKeyExists = ([position, versions, at, key, fingerprint, outcome]: KeyJson): Extract<
  Storage.Verdict,
  { _tag: "KeyExists" }
> => ({
  _tag: "KeyExists",
  key: { key, fingerprint, outcome: outcome ?? undefined },
  receipt: { position, versions, recordedAt: new Date(at) }
})

const toVerdict = (json: VerdictJson): Storage.Verdict => {
  switch (json[0]) {
    case "committed":
      return { _tag: "Committed", receipt: { position: json[1], versions: json[2], recordedAt: new Date(json[3]) } }
    case "key":
      return toKeyExists(json.slice(1) as KeyJson)
    case "id":
      return { _tag: "IdExists" }
    case "version":
      return { _tag: "WrongVersion", write: json[1], actual: json[2] }
    case "condition":
      return { _tag: "ConditionMatched", position: json[1] }
  }
}

const toVerdicts = (outcome: Outcome): ReadonlyArray<Storage.Verdict> => {
  const answers = Result.isSuccess(outcome) ? outcome.success.map((rows) => rows[0]![0]) : [JSON.parse(outcome.failure)]
  return (answers as Array<Array<VerdictJson>>).flat().map(toVerdict)
}

const toParameters = (round: ReadonlyArray<Storage.Append>, mustCommit: boolean): ReadonlyArray<unknown> => {
  const writes = round.flatMap((append) => append.writes)
  const events = writes.flatMap((write) => write.events)
  const keys = round.flatMap((append) => append.keys)
  const conditions = round.flatMap((append) => append.condition ?? [])
  return [
    round.length,
    round.flatMap((append, index) => append.writes.map(() => index + 1)),
    writes.map((write) => write.stream),
    writes.map((write) => (write.expectedVersion === "any" ? null : write.expectedVersion)),
    writes.map((write) => write.expectedId ?? null),
    writes.map((write) => write.events.length),
    writes.flatMap((write, index) => write.events.map(() => index + 1)),
    events.map((event) => event.id),
    events.map((event) => event.type),
    events.map((event) => event.schemaVersion),
    events.map((event) => event.size),
    events.map((event) => arrayLiteral(event.tags)),
    // Lines need no escaping, where the elements of an array would.
    events.map((event) => event.data).join("\n"),
    events.map((event) => event.metadata).join("\n"),
    round.flatMap((append, index) => append.keys.map(() => index + 1)),
    keys.map((key) => key.key),
    keys.map((key) => key.fingerprint),
    keys.map((key) => key.outcome ?? null),
    round.flatMap((append, index) => (append.condition ? index + 1 : [])),
    conditions.map(({ query }) => JSON.stringify(query === "all" ? [{}] : query)),
    conditions.map(({ after }) => after),
    mustCommit
  ]
}

export const makeAppends = (database: Database): Pick<Storage.Log, "append" | "appendAfter"> => {
  const text = `select ${database.schema}.append_events(${toParameters([], false)
    .map((_, index) => `$${index + 1}`)
    .join(", ")})`
  const call = (round: ReadonlyArray<Storage.Append>, mustCommit = false): Statement => [
    text,
    toParameters(round, mustCommit)
  ]
  return {
    append: (batch) => Effect.map(database.write(toRounds(batch).map((round) => call(round))), toVerdicts),
    appendAfter: (statements, append) =>
      Effect.map(database.transaction(statements, [call([append], true)]), (outcome) => toVerdicts(outcome)[0]!)
  }
}
