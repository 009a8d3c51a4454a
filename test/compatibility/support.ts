/** What the generator and the tests share. */
import { Context, Effect, Schedule, Stream } from "effect"
import { HttpServer } from "effect/http"
import { Import } from "foldstream/admin"
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"

export const fixtures = join(import.meta.dirname, "fixtures")

/** The versions that have a fixture, oldest first. */
export const versionsOf = (kind: "format" | "protocol"): ReadonlyArray<number> =>
  readdirSync(fixtures)
    .filter((name) => name.startsWith(`${kind}-`))
    .map((name) => Number(name.slice(kind.length + 1)))
    .toSorted((a, b) => a - b)

export const readFixture = (...path: ReadonlyArray<string>): string => readFileSync(join(fixtures, ...path), "utf8")

export const toJson = (value: unknown): string => `${JSON.stringify(value, undefined, 2)}\n`

/** Asks until the answer satisfies `holds`. */
export const until = <A, E, R>(ask: Effect.Effect<A, E, R>, holds: (answer: A) => boolean) =>
  Effect.suspend(() => {
    let last: A | undefined
    return Effect.repeat(ask, { until: (answer) => holds((last = answer)), schedule: Schedule.spaced(10) }).pipe(
      Effect.timeoutOrElse({
        duration: "20 seconds",
        orElse: () => Effect.die(new Error(`${String(holds)} never held of ${JSON.stringify(last)}`))
      })
    )
  })

export const bytesOf = (text: string) => Stream.make(new TextEncoder().encode(text))

export const importText = (text: string, options?: Import.Options) =>
  Effect.flatMap(Import.check(bytesOf(text), options), Import.run)

export const originOf = (context: Context.Context<HttpServer.HttpServer>): string =>
  `http://127.0.0.1:${(Context.get(context, HttpServer.HttpServer).address as { port: number }).port}`
