/** Results as tables for people or, with `--json`, as one object a line. */
import { Effect, Stream } from "effect"
import { CliOutput } from "effect/cli"
import type { Failed } from "./failure.ts"
import { Io } from "./io.ts"
import { root } from "./root.ts"
import { type Cell, cell } from "./text.ts"

export type Columns<A> = Readonly<Record<string, (row: A) => Cell>>

/** One long name should not push every other row off the screen. */
const maxWidth = 48

/** Gives the number of rows. They are printed as they come, so a column widens when a later page needs it to. */
export const printRows = Effect.fnUntraced(function* <A, E, R>(
  rows: Stream.Stream<A, E, R>,
  columns: Columns<A>,
  ifNone?: string
) {
  const [io, { json }] = [yield* Io, yield* root]
  const widths = Object.keys(columns).map(() => 0)
  let printed = 0
  const table = (page: ReadonlyArray<A>): ReadonlyArray<string> => {
    const cells = page.map((row) => Object.values(columns).map((column) => cell(column(row))))
    if (printed === 0) cells.unshift(Object.keys(columns).map((name) => name.toUpperCase()))
    const measured = cells.map((row) =>
      row.map((text, at) => (at === row.length - 1 ? 0 : CliOutput.displayWidth(text)))
    )
    for (const row of measured)
      row.forEach((width, at) => (widths[at] = Math.min(Math.max(widths[at]!, width), maxWidth)))
    return cells.map((row, n) =>
      row.map((text, at) => text + " ".repeat(Math.max(widths[at]! - measured[n]![at]!, 0))).join("  ")
    )
  }
  yield* Stream.runForEachArray(rows, (page) => {
    const lines = json ? page.map((row) => JSON.stringify(row)) : table(page)
    printed += page.length
    return io.print(lines)
  })
  if (printed === 0 && !json && ifNone) io.tell(ifNone)
  return printed
})

export const printResult = Effect.fnUntraced(function* (result: object, ...lines: ReadonlyArray<string>) {
  yield* (yield* Io).print((yield* root).json ? [JSON.stringify(result)] : lines)
})

export const confirm = (yes: boolean, question: string): Effect.Effect<void, Failed, Io> =>
  yes ? Effect.void : Io.use((io) => io.confirm(question))
