import { Config, Effect, type Redacted, Schema } from "effect"

/** The demo cannot start. The message is all that its user needs to see. */
export class CannotStart extends Schema.TaggedError<CannotStart>()("CannotStart", { message: Schema.String }) {}

export interface Settings {
  readonly port: number
  readonly host: string
  readonly store: "postgres" | "memory"
  readonly databaseUrl: Redacted.Redacted | undefined
  readonly dataDir: string
  readonly holdSeconds: number
  readonly adminToken: Redacted.Redacted | undefined
  readonly logFormat: "text" | "json"
}

// Its own message, as the value may be a secret.
const setting = <A, const B>(name: string, schema: Schema.Codec<A, unknown>, expected: string, fallback: B) =>
  Config.schema(schema, name).pipe(
    Config.withDefault(fallback),
    Effect.mapError(() => new CannotStart({ message: `${name} must be ${expected}` }))
  )

const secret = (pattern: RegExp) => Schema.RedactedFromValue(Schema.String.check(Schema.isPattern(pattern)))
const Port = Schema.Int.check(Schema.isBetween({ minimum: 0, maximum: 65535 }))

const Seconds = Schema.Finite.check(Schema.isGreaterThan(0), Schema.isLessThanOrEqualTo(366 * 86_400))

export const read: Effect.Effect<Settings, CannotStart> = Effect.all({
  port: setting("PORT", Port, "a whole number from 0 to 65535", 3000),
  host: setting("HOST", Schema.NonEmptyString, "an address of this machine", "127.0.0.1"),
  store: setting("STORE", Schema.Literals(["postgres", "memory"]), '"postgres" or "memory"', "postgres"),
  databaseUrl: setting("DATABASE_URL", secret(/^postgres(ql)?:\/\//), "like postgres://user@host/database", undefined),
  dataDir: setting("DATA_DIR", Schema.NonEmptyString, "a directory", ".data"),
  holdSeconds: setting("HOLD_SECONDS", Seconds, "a number of seconds, above 0 and up to a year", 120),
  logFormat: setting("LOG_FORMAT", Schema.Literals(["text", "json"]), '"text" or "json"', "text"),
  adminToken: setting("ADMIN_TOKEN", secret(/^[!-~]+$/), "printable ASCII without spaces", undefined)
})
