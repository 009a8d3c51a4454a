/** Postgres refuses to run as root, so root runs it as `nobody`. */
import { spawnSync } from "node:child_process"
import * as Fs from "node:fs"
import * as Path from "node:path"
import { unusable } from "./error.ts"

const nobody = 65534

export const isRoot = (): boolean => process.geteuid?.() === 0

/** Spawn options that select the server's account. */
export const credentials = (): { readonly uid?: number; readonly gid?: number } =>
  isRoot() ? { uid: nobody, gid: nobody } : {}

export const giveToServer = (path: string): void => {
  if (isRoot()) Fs.lchownSync(path, nobody, nobody)
}

/** Whether the server's account can enter a directory or run a program. Asking the kernel takes in ACLs too. */
export const serverCanReach = (path: string): boolean => {
  if (!isRoot()) return true
  const { status, signal } = spawnSync("/bin/sh", ["-c", 'test -x "$0"', path], { ...credentials(), cwd: "/" })
  // A check that Ctrl-C cut short must not count as a no, which would move the data for good.
  return signal === "SIGINT" ? serverCanReach(path) : status === 0
}

/** Lets the server pass through a directory that this module made, whatever the umask. */
export const letServerThrough = (directory: string): void => Fs.chmodSync(directory, isRoot() ? 0o711 : 0o700)

/** Makes a directory and its missing parents. Those that exist keep their permissions. */
export const makeDirectory = (directory: string): void => {
  if (Fs.existsSync(directory)) return
  makeDirectory(Path.dirname(directory))
  Fs.mkdirSync(directory, { recursive: true })
  letServerThrough(directory)
}

/** Where root puts what `nobody` could not reach in its usual place. Unlike in /tmp, only root can prepare it. */
export const refuge = "/var/lib/foldstream"

export const prepareRefuge = (): string => {
  makeDirectory(refuge)
  const stats = Fs.lstatSync(refuge)
  if (!stats.isDirectory() || stats.uid !== 0 || (stats.mode & 0o022) !== 0) {
    throw unusable(refuge, "it must be a directory that only root can write to. Correct that, or run as another user.")
  }
  return refuge
}
