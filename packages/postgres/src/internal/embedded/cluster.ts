/** Creates the data directory and its password. */
import { Effect, Redacted } from "effect"
import { randomBytes } from "node:crypto"
import * as Fs from "node:fs"
import * as Path from "node:path"
import * as Account from "./account.ts"
import { type EmbeddedPostgresError, inDirectory, unusable } from "./error.ts"
import * as Files from "./files.ts"
import * as Processes from "./processes.ts"
import * as Program from "./program.ts"

const draftPrefix = "unfinished-initdb-"

const initdbFlags = [
  "--username=postgres",
  "--auth=scram-sha-256",
  "--encoding=UTF8",
  "--locale=C",
  "--locale-provider=builtin",
  "--builtin-locale=C.UTF-8",
  "--no-instructions"
]

const prepareDraft = (directory: string, passwordFile: string): string => {
  for (const name of Fs.readdirSync(directory)) {
    if (name.startsWith(draftPrefix)) Files.remove(Path.join(directory, name))
  }
  Files.replace(passwordFile, `${randomBytes(24).toString("hex")}\n`)
  Account.giveToServer(passwordFile)
  const draft = Fs.mkdtempSync(Path.join(directory, draftPrefix))
  Account.giveToServer(draft)
  return draft
}

/** Works in a draft and renames it, so that `data` is either complete or absent. */
const create = Effect.fnUntraced(function* (site: Program.Site, passwordFile: string) {
  const { data, directory, temporary } = site.home
  const draft = yield* Effect.acquireRelease(
    inDirectory(directory, () => prepareDraft(directory, passwordFile)),
    (draft) => Effect.sync(() => Files.remove(draft))
  )
  const args = ["-D", draft, `--pwfile=${passwordFile}`, ...initdbFlags, ...(temporary ? ["--no-sync"] : [])]
  const initdb = yield* Program.start(site, "initdb", args)
  while (initdb.succeeded() === undefined) yield* Processes.pause(10)
  if (!initdb.succeeded()) return yield* initdb.failure()
  yield* inDirectory(directory, () => Fs.renameSync(draft, data))
}, Effect.scoped)

/** Creates the cluster unless it exists, and returns the superuser's password. */
export const ensure: (site: Program.Site) => Effect.Effect<Redacted.Redacted<string>, EmbeddedPostgresError> =
  Effect.fnUntraced(function* (site: Program.Site) {
    const { data, directory } = site.home
    const passwordFile = Path.join(directory, "password")
    if (!Fs.existsSync(data)) yield* create(site, passwordFile)
    const password = yield* inDirectory(directory, () => Files.readIfPresent(passwordFile)?.trim())
    if (password) return Redacted.make(password)
    return yield* unusable(
      directory,
      `it has a \`data\` folder but no password. Restore ${passwordFile}, or choose another directory.`
    )
  })
