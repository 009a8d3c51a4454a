/** The flags that every subcommand takes, and the store that they name. */
import { type EventStore, type Limits } from "#core"
import { defaultLimits } from "#core/internal"
import { type Context, Effect, Layer, Option, Predicate, Redacted } from "effect"
import { Command, Flag } from "effect/cli"
import { Failed } from "./failure.ts"
import { Io } from "./io.ts"
import { cell } from "./text.ts"

export const optional = <A>(flag: Flag.Flag<A>, description: string): Flag.Flag<A | undefined> =>
  flag.pipe(Flag.withDescription(description), Flag.optional, Flag.map(Option.getOrUndefined))

export const toggle = (name: string, description: string): Flag.Flag<boolean> =>
  Flag.Boolean(name).pipe(Flag.withDescription(description), Flag.withDefault(false))

export const whole = (name: string, min: number): Flag.Flag<number> =>
  Flag.filter(
    Flag.Int(name),
    (value) => value >= min,
    () => `a whole number from ${min} up`
  )

export const yes = toggle("yes", "Do not ask first, as it does on a terminal").pipe(Flag.withAlias("y"))

export const filter = {
  stream: optional(Flag.String("stream"), "Only this stream"),
  category: optional(Flag.String("category"), "Only streams of this category"),
  type: optional(Flag.String("type"), "Only events of this type"),
  tag: optional(Flag.String("tag"), "Only events with this tag"),
  correlationId: optional(Flag.String("correlation-id"), "Only events with this correlation id")
}

const isLimit = ([name, value]: [string, string]): boolean =>
  Object.hasOwn(defaultLimits, name) && /^[1-9]\d{0,14}$/.test(value)

export const root = Command.make("foldstream").pipe(
  Command.withSharedFlags({
    url: optional(Flag.Redacted("url"), "postgres://user:password@host:port/database (default: $DATABASE_URL)"),
    schema: Flag.String("schema").pipe(
      Flag.withDescription("The store's schema (default: foldstream)"),
      Flag.filter(
        (name) => cell(name) === name,
        () => "a name without control characters"
      ),
      Flag.withDefault("foldstream")
    ),
    json: toggle("json", "Print JSON, one object a line"),
    limits: Flag.KeyValuePair("store-limit").pipe(
      Flag.withDescription("A limit that your store has changed, such as eventBytes=4194304"),
      Flag.filter(
        (given) => Object.entries(given).every(isLimit),
        () => `NAME=NUMBER, for one of ${Object.keys(defaultLimits).join(", ")}`
      ),
      Flag.map((given): Partial<Limits> =>
        Object.fromEntries(Object.entries(given).map(([name, value]) => [name, Number(value)]))
      ),
      Flag.withDefault<Partial<Limits>>({})
    )
  })
)

/** Loaded late, since the driver is an optional peer that `--help` and `catalog` do without. */
export const loadPostgres = Effect.tryPromise({
  try: () => import("#postgres"),
  catch: (error) =>
    Predicate.hasProperty(error, "code") && error.code === "ERR_MODULE_NOT_FOUND"
      ? new Failed({ kind: "other", message: "This needs the Postgres driver: npm install postgres" })
      : error
})

export const address = Effect.gen(function* () {
  const { url } = yield* root
  const fallback = (yield* Io).env["DATABASE_URL"]
  if (url !== undefined || fallback) return url ?? Redacted.make(fallback!)
  return yield* new Failed({ kind: "usage", message: "Name the database with --url, or set DATABASE_URL." })
})

/** Only with `migrate` does it create or change the schema. */
export const withStore = Effect.fnUntraced(function* <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  { migrate = false, timeout }: { readonly migrate?: boolean; readonly timeout?: "1 hour" } = {}
) {
  const { schema, limits } = yield* root
  const url = yield* address
  const { PostgresStore } = yield* loadPostgres
  const listen = (yield* Io).env["DATABASE_LISTEN_URL"]
  // A second database must not be listened to for the first.
  const listenUrl = listen && (yield* root).url === undefined ? Redacted.make(listen) : undefined
  const layer = PostgresStore.layer({ url, listenUrl, schema, limits, migrate, timeout, poolSize: 4 })
  const context: Context.Context<EventStore> = yield* Effect.mapError(Layer.build(layer), (error) =>
    error.message.includes("needs migrating")
      ? new Failed({ kind: "database", message: `${error.message}. Check --schema, or run: foldstream migrate` })
      : error
  )
  return yield* Effect.provideContext(effect, context)
}, Effect.scoped)
