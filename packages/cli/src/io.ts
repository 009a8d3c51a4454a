/** The standard streams. Everything that the command prints passes through here, and is made harmless. */
import { Context, Effect, Predicate, type Scope } from "effect"
import { createInterface } from "node:readline"
import type { Readable, Writable } from "node:stream"
import { Failed, PipeClosed } from "./failure.ts"
import { harmless, withoutPasswords } from "./text.ts"

/** What is used of `process`. */
export interface Process {
  readonly stdin: Readable & { readonly isTTY?: boolean }
  readonly stdout: Writable
  readonly stderr: Writable & { readonly isTTY?: boolean }
  readonly env: Readonly<Record<string, string | undefined>>
}

export class Io extends Context.Service<
  Io,
  Pick<Process, "stdin" | "env"> & {
    /** To standard output. It waits for a slow reader. */
    readonly print: (lines: ReadonlyArray<string>) => Effect.Effect<void, PipeClosed | Failed>
    /** To standard error. */
    readonly tell: (message: string) => void
    /** A line on standard error that the next replaces, if that is a terminal. */
    readonly progress: (message: string) => void
    /** Fails unless the answer is yes. Without a terminal there is nobody to ask, and it goes ahead. */
    readonly confirm: (question: string) => Effect.Effect<void, Failed>
  }
>()("foldstream/cli/Io") {}

const isClosedPipe = (error: unknown): boolean =>
  Predicate.hasProperty(error, "code") && ["EPIPE", "ECONNRESET", "ERR_STREAM_DESTROYED"].includes(String(error.code))

export const makeIo = Effect.fnUntraced(function* (
  process: Process
): Effect.fn.Return<Io["Service"], never, Scope.Scope> {
  const { stdout, stderr, env } = process
  // A failed write is reported to its callback. Without a listener it would be thrown as well.
  for (const stream of [stdout, stderr]) stream.on("error", () => {})
  let shownAt: number | undefined
  const clear = (): void => {
    if (shownAt !== undefined) stderr.write("\r\u001b[K")
    shownAt = undefined
  }
  yield* Effect.addFinalizer(() => Effect.sync(clear))

  const ask = (question: string) =>
    Effect.callback<string>((resume) => {
      stderr.write(`${harmless(question)} [y/N] `)
      const lines = createInterface({ input: process.stdin })
      let answer = ""
      lines.once("line", (line) => ((answer = line), lines.close()))
      lines.once("close", () => resume(Effect.succeed(answer)))
      return Effect.sync(() => lines.close())
    })

  return {
    stdin: process.stdin,
    env,
    print: (lines) =>
      Effect.callback((resume) => {
        if (lines.length === 0) return resume(Effect.void)
        clear()
        stdout.write(`${harmless(lines.join("\n"))}\n`, (error) => {
          if (!error) resume(Effect.void)
          else if (isClosedPipe(error)) resume(Effect.fail(new PipeClosed()))
          else resume(Effect.fail(new Failed({ kind: "other", message: `Cannot write the output: ${error.message}` })))
        })
      }),
    tell: (message) => {
      clear()
      stderr.write(`${harmless(withoutPasswords(message))}\n`)
    },
    progress: (message) => {
      if (!stderr.isTTY || env["TERM"] === "dumb" || performance.now() - (shownAt ?? -Infinity) < 100) return
      shownAt = performance.now()
      stderr.write(`\r${message}\u001b[K`)
    },
    confirm: Effect.fnUntraced(function* (question) {
      if (!process.stdin.isTTY || /^y(es)?$/i.test((yield* ask(question)).trim())) return
      return yield* new Failed({ kind: "usage", message: "Nothing was changed." })
    })
  }
})
