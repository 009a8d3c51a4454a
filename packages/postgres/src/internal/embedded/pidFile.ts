/** Reads `postmaster.pid`, in which a server states who it is and how far it has got. */
import * as Fs from "node:fs"
import * as Path from "node:path"
import * as Account from "./account.ts"
import * as Files from "./files.ts"
import * as Processes from "./processes.ts"

export interface Entry {
  readonly pid: number
  readonly port: number
  readonly ready: boolean
}

const pathIn = (data: string): string => Path.join(data, "postmaster.pid")

export const read = (data: string): Entry | undefined => {
  const lines = Files.readIfPresent(pathIn(data))?.split("\n") ?? []
  const pid = Number(lines[0])
  if (!Number.isInteger(pid) || pid <= 0) return undefined
  return { pid, port: Number(lines[3]), ready: lines[7]?.trim() === "ready" }
}

/** The live server of this directory. The pid alone proves nothing: it may have passed to another process. */
export const liveServer = (data: string): Entry | undefined => {
  const entry = read(data)
  return entry && Processes.inspect(entry.pid)?.command.includes(`postgres -D ${data} -p `) ? entry : undefined
}

/**
 * Postgres refuses a stale file that is garbled, or whose pid is a zombie or was reused. It does accept its parent's
 * pid, and then still checks that no backend of the old server is writing, which deleting the file would skip.
 */
export const markStale = (data: string): void => {
  if (read(data) === undefined) return Files.remove(pathIn(data))
  const content = Fs.readFileSync(pathIn(data), "utf8").replace(/^\d+/, String(process.pid))
  Files.replace(pathIn(data), content)
  Account.giveToServer(pathIn(data))
}
