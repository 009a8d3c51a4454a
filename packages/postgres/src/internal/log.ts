import type { Cursor, RecordedEvent, Storage } from "#core"
import { Duration, Effect } from "effect"
import { type KeyJson, makeAppends, toKeyExists } from "./appends.ts"
import { arrayLiteral, type Database, type Rows, type Statement } from "./database.ts"

type Row = [
  number,
  string,
  string,
  number,
  string,
  number,
  unknown,
  RecordedEvent["metadata"],
  Array<string>,
  number,
  number
]
type HeadRow = [position: number | null, id: string | null, anchor: string | null]

const millis = "round(date_part('epoch', recorded_at) * 1000)"
const columns = `position, id, stream, version, type, schema_version, data, metadata, to_json(tags), ${millis}, size`

const toEvent = (row: Row): RecordedEvent => ({
  id: row[1],
  stream: row[2],
  version: row[3],
  position: row[0],
  type: row[4],
  schemaVersion: row[5],
  data: row[6],
  metadata: row[7],
  tags: row[8],
  recordedAt: new Date(row[9])
})

const toPage = (rows: Rows<Row>): Storage.Page => ({
  events: rows.map(toEvent),
  bytes: rows.reduce((sum, row) => sum + row[10], 0)
})

const toHead = ([position, id]: HeadRow): Cursor => ({ position: position ?? 0, id: id ?? undefined })

export const makeLog = (database: Database): Storage.Log => {
  const { schema } = database
  const events = `${schema}.events`

  /** $1 is the limit and $2 the bytes. Large values are stored apart, so those past the cut are never fetched. */
  const page = (where: string, order: string): string => `
    select ${columns} from (
      select *, sum(size) over (order by ${order} rows unbounded preceding) as bytes
      from ${events} where ${where} order by ${order} limit $1
    ) page where bytes - size < $2 order by ${order}`

  const all = page("position > $3 and position <= $4", "position")
  const matching = page(
    `position = any (array(
      select distinct matched from ${schema}.match_events($5::text::jsonb, $3, $4, $1::integer) matched order by 1 limit $1
    ))`,
    "position"
  )
  const forwards = page("stream = $3 and version >= $4", "version")
  const backwards = page("stream = $3 and version <= $4", "version desc")
  const head = `
    select last.position, last.id, (select id from ${events} where position = $1)
    from (values (1)) one left join (select position, id from ${events} order by position desc limit 1) last on true`

  return {
    ...makeAppends(database),

    read: ({ query, after, upTo, limit, maxBytes }) => {
      const range = [limit, maxBytes, after, upTo]
      const read: Statement = query === "all" ? [all, range] : [matching, [...range, JSON.stringify(query)]]
      return Effect.map(database.queryAll([[head, [after]], read]), ([heads, rows]) => {
        const found = heads![0] as HeadRow
        return { ...toPage(rows as Rows<Row>), head: toHead(found), anchor: found[2] ?? undefined }
      })
    },

    readStream: (range) =>
      Effect.map(
        database.query<Row>(range.backwards ? backwards : forwards, [
          range.limit,
          range.maxBytes,
          range.stream,
          range.from
        ]),
        toPage
      ),

    head: Effect.map(database.query<HeadRow>(head, [0]), (rows) => toHead(rows[0]!)),

    findEvents: (ids) =>
      Effect.map(database.query<Row>(`select ${columns} from ${events} where id = any ($1::uuid[])`, [ids]), (rows) =>
        rows.map(toEvent)
      ),

    findKey: (key) =>
      Effect.map(
        database.query<KeyJson>(
          `select position, to_json(versions), ${millis}, key, fingerprint, outcome from ${schema}.idempotency_keys where key = $1`,
          [key]
        ),
        ([row]) => row && toKeyExists(row)
      ),

    dropKeys: Effect.fnUntraced(function* (olderThan) {
      const step = 10_000
      const drop = `
        with dropped as (
          delete from ${schema}.idempotency_keys where key = any (array(
            select key from ${schema}.idempotency_keys where recorded_at < now() - make_interval(secs => $1)
            limit ${step} for update skip locked
          )) returning 1
        ) select count(*) from dropped`
      while ((yield* database.query<[number]>(drop, [Duration.toSeconds(olderThan)]))[0]![0] === step);
    }),

    retag: (changes) => {
      const positions = changes.map(({ position }) => position)
      const given = "unnest($1::bigint[], $2::text[]) as given (position, tags)"
      const parameters = [positions, changes.map(({ tags }) => arrayLiteral(tags))]
      return Effect.asVoid(
        database.write([
          [`select ${schema}.lock_log()`, []],
          [
            `delete from ${schema}.event_tags t using ${events} e
             where e.position = any ($1::bigint[]) and t.position = e.position and t.tag = any (e.tags)`,
            [positions]
          ],
          [
            `update ${events} e set tags = given.tags::text[] from ${given} where e.position = given.position`,
            parameters
          ],
          [`insert into ${schema}.event_tags select unnest(tags::text[]), position from ${given}`, parameters]
        ])
      )
    }
  }
}
