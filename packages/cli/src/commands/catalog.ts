import { Catalog } from "#core"
import { Effect, Predicate } from "effect"
import { Argument, Command } from "effect/cli"
import { readFile } from "node:fs/promises"
import { pathToFileURL } from "node:url"
import { Failed, messageOf } from "../failure.ts"
import { Io } from "../io.ts"
import { printResult } from "../output.ts"

const unreadable = (path: string) => (error: unknown) =>
  new Failed({ kind: "input", message: `Cannot read a catalog from ${path}: ${messageOf(error)}` })

/** `print > catalog.json` in Windows PowerShell writes UTF-16. */
const readJson = async (path: string): Promise<unknown> => {
  const bytes = await readFile(path)
  return JSON.parse(new TextDecoder(bytes[0] === 0xff ? "utf-16le" : "utf-8", { fatal: true }).decode(bytes))
}

const readModule = async (path: string): Promise<unknown> => {
  const exported: Record<string, unknown> = await import(pathToFileURL(path).href)
  const found = exported["catalog"] ?? exported["default"]
  if (Predicate.hasProperty(found, "format")) return found
  throw new Error("it must export the result of Catalog.make, as `catalog` or by default")
}

const load = Effect.fnUntraced(function* (path: string) {
  const read = /\.[cm]?[jt]sx?$/.test(path) ? readModule : readJson
  const found = yield* Effect.tryPromise({ try: () => read(path), catch: unreadable(path) })
  // Set against nothing, it is only decoded: the shape is checked before the contents.
  const empty = Catalog.make({})
  yield* Catalog.verify(found, empty).pipe(
    Effect.catchTag("IncompatibleCatalog", () => Effect.void),
    Effect.mapError(unreadable(path))
  )
  return found as Catalog.Catalog
})

const current = Argument.String("current").pipe(
  Argument.withDescription("A module that exports Catalog.make(...) as `catalog` or by default, or a JSON file")
)

const check = Command.make(
  "check",
  { committed: Argument.String("committed").pipe(Argument.withDescription("The catalog that you committed")), current },
  Effect.fnUntraced(function* ({ committed, current }) {
    yield* Catalog.verify(yield* load(committed), yield* load(current)).pipe(
      Effect.tapErrorTag("IncompatibleCatalog", ({ problems }) => Effect.ignore(printResult({ problems })))
    )
    yield* printResult({ problems: [] }, "The code can read everything that was stored under the committed catalog.")
  })
).pipe(
  Command.withDescription("Exit with 1 if a change would make stored events unreadable"),
  Command.withExamples([{ command: "foldstream catalog check catalog.json src/catalog.ts" }])
)

const print = Command.make(
  "print",
  { current },
  Effect.fnUntraced(function* ({ current }) {
    yield* (yield* Io).print([JSON.stringify(yield* load(current), null, 2)])
  })
).pipe(
  Command.withDescription("Print the catalog as JSON, to commit"),
  Command.withExamples([{ command: "foldstream catalog print src/catalog.ts > catalog.json" }])
)

export const catalog = Command.make("catalog").pipe(
  Command.withDescription("Check your events against the committed catalog, without a database"),
  Command.withSubcommands([check, print])
)
