/** The faults. The seed fixes their order, times, targets and lengths; they overlap. */
import { Effect, Fiber, Random } from "effect"
import type { Proxy } from "../../../test/proxy.ts"
import type { Cluster } from "./cluster.ts"
import type { Commit } from "./commits.ts"
import type { Database } from "./database.ts"
import type { Fault } from "./history.ts"

export interface Targets extends Cluster {
  readonly database: Database
  /** The nodes' proxies to the database, and that of the harness's own writer. */
  readonly links: ReadonlyArray<Proxy>
}

/** `target` picks one of several, and `size` is from 0 to 1. `false` means that it found nothing to strike. */
type Strike = (target: number, size: number) => Effect.Effect<unknown>

const meanGapMillis = 1100

const pick = <A>(items: ReadonlyArray<A>, target: number): A => items[target % items.length]!

const during = (millis: number, begin: () => () => void) =>
  Effect.acquireUseRelease(Effect.sync(begin), () => Effect.sleep(millis), Effect.sync)

const onNetwork = (side: string, proxies: ReadonlyArray<Proxy>): Record<string, Strike> => {
  const direction = (size: number) => pick(["up", "down", undefined] as const, Math.floor(size * 1000))
  return {
    [`${side}: cut`]: (target) => Effect.sync(() => pick(proxies, target).cut()),
    [`${side}: stall`]: (target, size) => during(200 + 2500 * size, () => pick(proxies, target).stall(direction(size))),
    // Never lifted: only new connections get through.
    [`${side}: black hole`]: (target, size) => Effect.sync(() => pick(proxies, target).blackHole(direction(size))),
    [`${side}: torn bytes`]: (target, size) =>
      during(1000 * size + 200, () => {
        const proxy = pick(proxies, target)
        proxy.chaos({ seed: Math.floor(size * 1e6), chances: { cut: 0.02, blackHole: 0.01, split: 0.2, stall: 0.05 } })
        return () => proxy.chaos(undefined)
      })
  }
}

const atCommit = (commit: Commit, proxies: ReadonlyArray<Proxy>): Record<string, Strike> =>
  Object.fromEntries(
    (["cut", "blackHole", "late"] as const).map((fault): [string, Strike] => [
      `commit of ${commit}: ${{ cut: "reply cut", blackHole: "reply black-holed", late: "arrives late" }[fault]}`,
      (target) =>
        Effect.timeoutOrElse(
          Effect.promise((signal) => pick(proxies, target).ambush(commit, fault, signal)),
          { duration: "3 seconds", orElse: () => Effect.succeed(false) }
        )
    ])
  )

const catalogue = ({ database, nodes, links, entrances }: Targets): Record<string, Strike> => ({
  "node: kill -9": (target) => pick(nodes, target).restart,
  // Some outlast the lease, so that a former owner wakes up.
  "node: SIGSTOP": (target, size) => pick(nodes, target).freeze(1000 + 4000 * size),
  "postgres: immediate shutdown": () => database.crash,
  "postgres: backends terminated": (_, size) => database.terminate(0.2 + 0.8 * size),
  ...onNetwork("database link", links),
  ...onNetwork("client link", entrances),
  ...atCommit("append", links),
  ...atCommit("alongside", links),
  ...atCommit(
    "documents",
    nodes.map(({ toDatabase }) => toDatabase)
  )
})

/** Deals from a shuffled deck, so that a run of half a minute meets every kind. It ends when the last fault has. */
export const inflict = Effect.fnUntraced(function* (
  targets: Targets,
  seconds: number
): Effect.fn.Return<ReadonlyArray<Fault>> {
  const faults: Array<Fault> = []
  const running: Array<Fiber.Fiber<void>> = []
  let deck: Array<[string, Strike]> = []
  for (let at = meanGapMillis / 2; at < seconds * 1000; at += meanGapMillis * (yield* Random.nextBetween(0, 2))) {
    if (deck.length === 0) deck = yield* Random.shuffle(Object.entries(catalogue(targets)))
    const [kind, strike] = deck.pop()!
    const [target, size] = [yield* Random.nextIntBetween(0, 11), yield* Random.next]
    const fault = Effect.gen(function* () {
      const from = performance.now()
      if ((yield* strike(target, size)) !== false) faults.push({ kind, target, from, to: performance.now() })
    })
    running.push(yield* Effect.forkChild(Effect.delay(fault, at)))
  }
  yield* Effect.all([Fiber.joinAll(running), Effect.sleep(seconds * 1000)], { concurrency: 2 })
  return faults
})
