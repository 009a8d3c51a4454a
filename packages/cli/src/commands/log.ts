import { Admin } from "#admin"
import { EventStore, Personal, type RecordedEvent } from "#core"
import { Effect, Option, Stream } from "effect"
import { Argument, Command, Flag } from "effect/cli"
import { Failed } from "../failure.ts"
import { type Columns, printRows } from "../output.ts"
import { filter, optional, toggle, whole, withStore } from "../root.ts"

const limit = optional(whole("limit", 1), "Stop after this many")
const reveal = toggle("reveal", "Decrypt personal fields")

const eventColumns: Columns<RecordedEvent> = {
  position: (event) => event.position,
  recorded: (event) => event.recordedAt,
  stream: (event) => event.stream,
  version: (event) => event.version,
  type: (event) => event.type,
  data: (event) => JSON.stringify(event.data)
}

const printEvents = <E, R>(events: Stream.Stream<RecordedEvent, E, R>, reveal: boolean) => {
  const open = (event: RecordedEvent) => Effect.map(Personal.reveal(event.data), (data) => ({ ...event, data }))
  const opened = Stream.flattenIterable(
    Stream.mapEffect(Stream.chunks(events), (page) =>
      reveal ? Effect.forEach(page, open, { concurrency: 16 }) : Effect.succeed(page)
    )
  )
  return printRows(opened, eventColumns)
}

export const streams = Command.make(
  "streams",
  { prefix: optional(Flag.String("prefix"), "Only names that start with this, such as order-"), limit },
  ({ prefix, limit = Infinity }) => {
    const all = Stream.paginate({ after: undefined as string | undefined, left: limit }, ({ after, left }) =>
      Effect.map(Admin.streams({ prefix, after, limit: Math.min(left, 1000) }), (page) => [
        page,
        page.length === 1000 && left > 1000
          ? Option.some({ after: page.at(-1)!.stream, left: left - 1000 })
          : Option.none()
      ])
    )
    const printed = printRows(
      all,
      {
        stream: (row) => row.stream,
        version: (row) => row.version,
        position: (row) => row.position,
        recorded: (row) => row.recordedAt,
        "last type": (row) => row.type
      },
      "There are no such streams."
    )
    return Effect.asVoid(withStore(printed))
  }
).pipe(Command.withDescription("List the streams by name, each with its last event"))

export const read = Command.make(
  "read",
  {
    stream: Argument.String("stream").pipe(Argument.withDescription("The stream's name")),
    from: optional(whole("from", 1), "The first version to show"),
    backwards: toggle("backwards", "Newest first"),
    limit,
    reveal
  },
  Effect.fnUntraced(
    function* ({ stream, from, backwards, limit, reveal }) {
      const direction = backwards ? "backwards" : "forwards"
      if ((yield* printEvents(Admin.readStream(stream, { from, limit, direction }), reveal)) > 0) return
      if ((yield* Stream.runCount(Admin.readStream(stream, { limit: 1 }))) > 0) return
      return yield* new Failed({ kind: "notFound", message: `This store has no stream ${JSON.stringify(stream)}` })
    },
    (effect) => withStore(effect)
  )
).pipe(
  Command.withDescription("Show a stream's events"),
  Command.withExamples([{ command: "foldstream read order-7 --backwards --limit 5" }])
)

export const tail = Command.make(
  "tail",
  {
    ...filter,
    last: whole("last", 0).pipe(
      Flag.withAlias("n"),
      Flag.withDescription("Start with this many past events (default: 10)"),
      Flag.withDefault(10)
    ),
    after: optional(whole("after", 0), "Start after this position instead"),
    limit,
    reveal
  },
  Effect.fnUntraced(
    function* ({ last, after, limit, reveal, ...filter }) {
      let start = after ?? (yield* EventStore.use((store) => store.head))
      if (after === undefined && last > 0) {
        const oldest = yield* Stream.runLast(Admin.log({ ...filter, upTo: start, direction: "backwards", limit: last }))
        if (Option.isSome(oldest)) start = oldest.value.position - 1
      }
      const events = Admin.tail({ ...filter, after: start })
      yield* printEvents(limit === undefined ? events : Stream.take(events, limit), reveal)
    },
    (effect) => withStore(effect)
  )
).pipe(
  Command.withDescription("Show the latest events, and then new ones as they are committed"),
  Command.withExamples([{ command: "foldstream tail --category order --json | jq .data" }])
)
