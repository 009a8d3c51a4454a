/** Observes and signals processes, including those that are not our children. */
import { Effect } from "effect"
import { spawnSync } from "node:child_process"
import * as Fs from "node:fs"
import { setTimeout } from "node:timers/promises"
import { hasCode } from "./error.ts"

export interface Running {
  /** Tells this process from a later one with the same pid. */
  readonly started: string
  readonly command: string
}

const fromProc = (pid: number): Running | undefined => {
  try {
    const stat = Fs.readFileSync(`/proc/${pid}/stat`, "utf8")
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ")
    if (fields[0] === "Z") return undefined
    return { started: fields[19] ?? "", command: Fs.readFileSync(`/proc/${pid}/cmdline`, "utf8").replaceAll("\0", " ") }
  } catch {
    return undefined
  }
}

const fromPs = (pid: number): Running | undefined => {
  const { stdout } = spawnSync("/bin/ps", ["-ww", "-o", "state=,lstart=,command=", "-p", String(pid)], {
    encoding: "utf8",
    env: { LC_TIME: "C", LC_CTYPE: "UTF-8", TZ: "UTC" }
  })
  const [, started, command] = /^\s*[^Z\s]\S*\s+(.{24})\s+(.*)/.exec(stdout) ?? []
  return started === undefined || command === undefined ? undefined : { started, command }
}

/** The live process with this pid. A zombie counts as gone: in a container, there may be nothing to reap it. */
export const inspect = (pid: number): Running | undefined =>
  process.platform === "linux" ? fromProc(pid) : fromPs(pid)

/** Signals a process, or a group if `pid` is negative, unless it has already gone. */
export const signal = (pid: number, name: NodeJS.Signals): void => {
  try {
    process.kill(pid, name)
  } catch (cause) {
    if (!hasCode(cause, "ESRCH")) throw cause
  }
}

/** Waits in real time, since processes do not follow a TestClock. */
export const pause = (millis: number): Effect.Effect<void> => Effect.promise(() => setTimeout(millis))

/** Whether the process ended within the time given. */
export const awaitExit: (pid: number, millis: number) => Effect.Effect<boolean> = Effect.fnUntraced(function* (
  pid: number,
  millis: number
) {
  const deadline = performance.now() + millis
  while (inspect(pid) !== undefined) {
    if (performance.now() > deadline) return false
    yield* pause(10)
  }
  return true
})
