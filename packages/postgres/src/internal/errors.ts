/** The driver's errors as typed ones. A message names the server, and never repeats its address's password. */
import { StoreError } from "#core"
import { Predicate } from "effect"
import type { Sql } from "postgres"
import { stagedHint } from "./sql/submitEvents.ts"

export const codeOf = (error: unknown): string => (Predicate.hasProperty(error, "code") ? String(error.code) : "")

/** Whether the server itself sent the error, and it ended the statement rather than the connection. */
const isRejection = (error: unknown): boolean => Predicate.hasProperty(error, "severity") && error.severity === "ERROR"

const known: ReadonlyArray<readonly [RegExp, StoreError["reason"], string]> = [
  [/^25006$/, "Unavailable", "is read-only"],
  [/^53300$/, "Unavailable", "is out of connections"],
  [/^53/, "Unavailable", "is short of resources"],
  [/^55P03$/, "Unavailable", "kept a lock waiting for too long"],
  [/^(40|57014)/, "Unavailable", "gave the statement up"],
  [/^QUERY_TIMEOUT$/, "Unavailable", "did not answer in time"],
  [/^QUEUE_TIMEOUT$/, "Overloaded", "has no free connection in the pool"],
  [/^42501$/, "Refused", "refused permission"],
  [/^28/, "Refused", "refused the credentials"],
  [/^3D000$/, "Refused", "has no such database"]
]

/** Whether the lock's next holder may still apply the batch. SQL cannot mark a cancellation or a failed commit. */
const mayBeStaged = (error: unknown): boolean =>
  (Predicate.hasProperty(error, "hint") && error.hint === stagedHint) || /^(57|40|53|58|XX)/.test(codeOf(error))

/** Once a COMMIT has been sent or a batch may have been staged, some errors leave the outcome open. */
export const toStoreError = (sql: Sql, error: unknown, stage?: "committing" | "staged"): StoreError => {
  const { host, port, path } = sql.options
  const server = `Postgres at ${path || `${host[0]}:${port[0]}`}`
  const code = codeOf(error)
  const detail = (Predicate.hasProperty(error, "message") && String(error.message)) || code
  const unsure = stage !== undefined && (!isRejection(error) || (stage === "staged" && mayBeStaged(error)))
  const [, reason, what] =
    known.find(([pattern]) => pattern.test(code)) ??
    (isRejection(error) ? [code, "Refused", "refused a statement"] : [code, "Unavailable", "cannot be reached"])
  return new StoreError({ reason: unsure ? "OutcomeUnknown" : reason, message: `${server} ${what}: ${detail}` })
}
