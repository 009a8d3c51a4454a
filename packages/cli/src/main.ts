#!/usr/bin/env node
import { Effect, Exit } from "effect"
import { setFlagsFromString } from "node:v8"
import { run } from "./cli.ts"

// With memory to spare, V8 lets the garbage of a long import grow to several times what is in use.
if (process.versions["bun"] === undefined) setFlagsFromString("--heap-growing-percent=30")

const interruption = new AbortController()
let signalCode = 0
// Once only, so that a second Ctrl-C ends it without waiting for anything.
for (const [signal, code] of [
  ["SIGINT", 130],
  ["SIGTERM", 143]
] as const) {
  process.once(signal, () => {
    signalCode = code
    interruption.abort()
  })
}

const exit = await Effect.runPromiseExit(run(process.argv.slice(2), process), { signal: interruption.signal })
// A module that `catalog` loaded may have left something running, so the end is not left to the event loop.
process.stderr.write("", () => process.exit(Exit.isSuccess(exit) ? exit.value : signalCode || 70))
