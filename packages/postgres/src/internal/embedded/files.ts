import * as Fs from "node:fs"
import { hasCode } from "./error.ts"

export const readIfPresent = (path: string): string | undefined => {
  try {
    return Fs.readFileSync(path, "utf8")
  } catch (cause) {
    if (hasCode(cause, "ENOENT")) return undefined
    throw cause
  }
}

/** Replaces a private file in one step, so that nobody reads half of it, even after a crash. */
export const replace = (path: string, content: string): void => {
  const draft = `${path}.draft`
  Fs.rmSync(draft, { force: true })
  Fs.writeFileSync(draft, content, { mode: 0o600, flag: "wx", flush: true })
  Fs.renameSync(draft, path)
}

export const remove = (path: string): void => Fs.rmSync(path, { recursive: true, force: true, maxRetries: 5 })
