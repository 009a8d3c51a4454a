import { Effect, Predicate, Schema } from "effect"

/** The embedded Postgres could not start. The message names the cause and what to do, and holds no password. */
export class EmbeddedPostgresError extends Schema.TaggedError<EmbeddedPostgresError>()("EmbeddedPostgresError", {
  reason: Schema.Literals(["NotInstalled", "InvalidOptions", "DirectoryInUse", "DirectoryUnusable", "StartFailed"]),
  message: Schema.String
}) {}

/** Runs file operations in `directory`. They are synchronous, so that no interruption leaves them half done. */
export const inDirectory = <A>(directory: string, operations: () => A): Effect.Effect<A, EmbeddedPostgresError> =>
  Effect.try({
    try: operations,
    catch: (cause) =>
      cause instanceof EmbeddedPostgresError
        ? cause
        : unusable(directory, `${messageOf(cause)}. Check that it is a directory that this user can write to.`)
  })

export const unusable = (directory: string, why: string): EmbeddedPostgresError =>
  new EmbeddedPostgresError({
    reason: "DirectoryUnusable",
    message: `The embedded Postgres cannot use ${directory}: ${why}`
  })

export const messageOf = (cause: unknown): string => (Predicate.isError(cause) ? cause.message : String(cause))

export const hasCode = (cause: unknown, ...codes: ReadonlyArray<string>): boolean =>
  Predicate.hasProperty(cause, "code") && codes.some((code) => code === cause.code)
