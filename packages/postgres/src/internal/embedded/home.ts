/** Chooses the directory that holds a server's data, password and log. */
import { Effect, type Scope } from "effect"
import * as Fs from "node:fs"
import { tmpdir } from "node:os"
import * as Path from "node:path"
import * as Account from "./account.ts"
import { EmbeddedPostgresError, hasCode, inDirectory, unusable } from "./error.ts"
import * as Files from "./files.ts"

export interface Home {
  readonly directory: string
  /** Postgres's own data directory. */
  readonly data: string
  readonly temporary: boolean
}

const homeAt = (path: string, temporary: boolean): Home => {
  const directory = Fs.realpathSync(path)
  return { directory, data: Path.join(directory, "data"), temporary }
}

const makeUnique = (parent: string, prefix: string): string => {
  const directory = Fs.mkdtempSync(Path.join(parent, prefix))
  Account.letServerThrough(directory)
  return directory
}

export const temporary: Effect.Effect<Home, EmbeddedPostgresError, Scope.Scope> = Effect.acquireRelease(
  Effect.suspend(() =>
    inDirectory(tmpdir(), () => {
      const parent = Account.serverCanReach(tmpdir()) ? tmpdir() : Account.prepareRefuge()
      return homeAt(makeUnique(parent, "foldstream-postgres-"), true)
    })
  ),
  (home) => Effect.sync(() => Files.remove(home.directory))
)

/** Leaves a pointer rather than deriving a name from the path, so that deleting `directory` still starts afresh. */
const relocate = (pointer: string): void => {
  const target = makeUnique(Account.prepareRefuge(), "data-")
  try {
    Fs.writeFileSync(pointer, `${target}\n`, { flag: "wx", flush: true })
  } catch (cause) {
    Files.remove(target)
    if (!hasCode(cause, "EEXIST")) throw cause
  }
}

const follow = (pointer: string): string => {
  const target = Path.resolve(Fs.readFileSync(pointer, "utf8").trim())
  if (!Account.isRoot() || Path.dirname(target) !== Account.prepareRefuge() || !Fs.existsSync(target)) {
    throw unusable(
      Path.dirname(pointer),
      `its data was put in ${target}, which is gone or out of this user's reach. ` +
        `Restore it and run as root, or delete ${pointer} to start with an empty database.`
    )
  }
  return target
}

const resolve = (directory: string): string => {
  Account.makeDirectory(directory)
  if (!Fs.statSync(directory).isDirectory()) throw unusable(directory, "it is a file. Choose another directory.")
  const pointer = Path.join(directory, "location")
  if (Fs.existsSync(pointer)) return follow(pointer)
  if (Account.serverCanReach(directory)) return directory
  if (Fs.existsSync(Path.join(directory, "data"))) {
    throw unusable(
      directory,
      "it holds data, but Postgres runs as `nobody`, who cannot enter it. Move it, or run as the data's owner."
    )
  }
  relocate(pointer)
  return follow(pointer)
}

export const durable: (directory: string) => Effect.Effect<Home, EmbeddedPostgresError> = Effect.fnUntraced(function* (
  directory: string
) {
  if (directory === "") {
    const message = "The embedded Postgres's `directory` is empty. Give a path, or omit it for a temporary database."
    return yield* new EmbeddedPostgresError({ reason: "InvalidOptions", message })
  }
  const asked = Path.resolve(directory)
  const found = yield* inDirectory(asked, () => resolve(asked))
  if (found !== asked) {
    yield* Effect.logInfo(`Postgres runs as \`nobody\`, who cannot enter ${asked}, so its data lives in ${found}`)
  }
  return yield* inDirectory(found, () => homeAt(found, false))
})
