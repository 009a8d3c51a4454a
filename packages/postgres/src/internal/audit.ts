/** What only SQL can see of a damaged store. Each query is one statement, so writers cannot make it cry wolf. */
import type { Storage } from "#core"
import { Effect } from "effect"
import type { Database } from "./database.ts"

const bytes = (column: string): string => `octet_length(convert_to(${column}::text, 'UTF8'))`

const checks = (schema: string): ReadonlyArray<string> => [
  // Readers are promised no such thing, but appends here number events without holes, and nothing deletes any.
  `select format('The events at positions %s to %s are missing', before + 1, position - 1)
   from (select position, lag(position, 1, 0::bigint) over (order by position) as before from ${schema}.events) e
   where position > before + 1`,
  `select format('The event at position %s has a wrong size, which paging relies on', position)
   from ${schema}.events where size <> ${bytes("data")} + ${bytes("metadata")}`,
  `select format(case when t.tag is null then 'The index of tags lacks %s for position %s'
     else 'The index of tags has %s for position %s, where no event has that tag' end, to_json(tag), position)
   from (select unnest(tags) as tag, position from ${schema}.events) e full join ${schema}.event_tags t using (tag, position)
   where e.tag is null or t.tag is null`,
  // Only metadata without escapes is compared, since `->>` raises an error on some.
  `select format('The event at position %s is indexed under another correlation id than its own', position)
   from ${schema}.events where case when strpos(metadata::text, chr(92)) = 0 then correlation is distinct from
     case when json_typeof(metadata -> 'correlationId') = 'string' then metadata ->> 'correlationId' end
     and coalesce(octet_length(metadata ->> 'correlationId'), 0) <= 512 end`,
  `select format('An idempotency key answers with position %s, which is past the end of the log', position)
   from ${schema}.idempotency_keys where position > (select coalesce(max(position), 0) from ${schema}.events)`
]

export const makeAudit =
  (database: Database): NonNullable<Storage.Log["audit"]> =>
  (limit) =>
    Effect.map(
      Effect.forEach(checks(database.schema), (text) => database.query<[string]>(`${text} limit $1`, [limit])),
      (found) => found.flat().map(([problem]) => problem)
    )
