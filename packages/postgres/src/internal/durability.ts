/** Commits are as durable as the database is set to make them. Where that is not at all, the operator is told. */
import type { StoreError } from "#core"
import { Effect } from "effect"
import type { Database } from "./database.ts"

export const warnIfNotDurable = (database: Database): Effect.Effect<void, StoreError> =>
  Effect.flatMap(
    database.query<[string]>(
      "select name from unnest(array['fsync', 'synchronous_commit']) name where current_setting(name) = 'off'",
      []
    ),
    (rows) =>
      Effect.forEach(
        rows,
        ([name]) =>
          Effect.logWarning(`Postgres has ${name} off, so a crash can lose acknowledged appends. Turn it on.`),
        { discard: true }
      )
  )
