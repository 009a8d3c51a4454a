/** What the rows have in common: interleaved rounds, medians, and checks that stop the run. */
import { Effect, type Scope } from "effect"
import { deepStrictEqual } from "node:assert"
import type { Cluster } from "./database.ts"

export interface Result {
  readonly id: string
  readonly unit: string
  readonly foldstream: number
  /** What it is set against, and that one's figure in the same run. */
  readonly against: string | null
  readonly peer: number | null
  /** How many times better than that. */
  readonly ratio: number | null
  /** The lowest and highest ratio of single rounds. */
  readonly spread?: readonly [number, number]
  readonly notes?: Readonly<Record<string, number>>
}

export type Row = Effect.Effect<
  ReadonlyArray<Omit<Result, "id"> & { readonly id?: string }>,
  unknown,
  Cluster | Scope.Scope
>

export const range = (length: number, from = 0): Array<number> => Array.from({ length }, (_, index) => from + index)

export const percentile = (values: ReadonlyArray<number>, share: number): number =>
  values.toSorted((a, b) => a - b)[Math.min(Math.floor(values.length * share), values.length - 1)]!

export const median = (values: ReadonlyArray<number>): number => percentile(values, 0.5)

export const expectEqual = (what: string, actual: unknown, expected: unknown): Effect.Effect<void> =>
  Effect.sync(() =>
    deepStrictEqual(actual, expected, `${what}: got ${JSON.stringify(actual)}, and not ${JSON.stringify(expected)}`)
  )

export const seconds = <E, R>(effect: Effect.Effect<unknown, E, R>): Effect.Effect<number, E, R> =>
  Effect.suspend(() => {
    const start = performance.now()
    return Effect.map(effect, () => (performance.now() - start) / 1000)
  })

/** Each caller repeats its step for a while. Gives the steps a second, and how many each caller made. */
export const sustain = Effect.fnUntraced(function* <E, R>(
  callers: number,
  step: (caller: number, index: number) => Effect.Effect<unknown, E, R>,
  millis = 1500
): Effect.fn.Return<{ readonly rate: number; readonly counts: ReadonlyArray<number> }, E, R> {
  const start = performance.now()
  const loop = Effect.fnUntraced(function* (caller: number) {
    let done = 0
    while (performance.now() - start < millis) yield* step(caller, done++)
    return done
  })
  const counts = yield* Effect.forEach(range(callers), loop, { concurrency: "unbounded" })
  return { rate: (counts.reduce((a, b) => a + b) * 1000) / (performance.now() - start), counts }
})

/** Runs the contenders in turn, a different one first each time. The first round warms up, and does not count. */
export const interleave = Effect.fnUntraced(function* <Name extends string, E, R>(
  contenders: Record<Name, (round: number) => Effect.Effect<number, E, R>>,
  rounds = 5
): Effect.fn.Return<Record<Name, ReadonlyArray<number>>, E, R> {
  const names = Object.keys(contenders) as Array<Name>
  const figures = Object.fromEntries(names.map((name) => [name, [] as Array<number>])) as Record<Name, Array<number>>
  for (const round of range(rounds + 1)) {
    for (const offset of names.keys()) {
      const name = names[(round + offset) % names.length]!
      const figure = yield* contenders[name](round)
      if (round > 0) figures[name].push(figure)
    }
  }
  return figures
})

/** Sets medians side by side. Figures other than the first two become notes. */
export const compare = (
  unit: string,
  against: string,
  { foldstream, peer, ...others }: Record<"foldstream" | "peer", ReadonlyArray<number>>,
  better: "more" | "less" = "more"
): Omit<Result, "id"> => {
  const ratio = (ours: number, theirs: number): number => (better === "more" ? ours / theirs : theirs / ours)
  const ratios = foldstream.map((ours, round) => ratio(ours, peer[round]!))
  return {
    unit,
    against,
    foldstream: median(foldstream),
    peer: median(peer),
    ratio: ratio(median(foldstream), median(peer)),
    spread: [Math.min(...ratios), Math.max(...ratios)],
    notes: Object.fromEntries(
      Object.entries<ReadonlyArray<number>>(others).map(([name, figures]) => [name, median(figures)])
    )
  }
}

/** A figure that has no peer. */
export const single = (unit: string, foldstream: number, notes: Result["notes"] = {}): Omit<Result, "id"> => ({
  unit,
  foldstream,
  against: null,
  peer: null,
  ratio: null,
  notes
})
