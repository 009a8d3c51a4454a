/** One run: load under faults, the recovery, and then what is left in the database. */
import { Context, Effect, Fiber, Layer, Logger, Random, Schedule } from "effect"
import { EventStore } from "foldstream"
import { PostgresSql } from "foldstream/postgres"
import { readFileSync } from "node:fs"
import * as Cluster from "./cluster.ts"
import * as Database from "./database.ts"
import { Account, accounts, Balances } from "./domain.ts"
import * as Faults from "./faults.ts"
import * as Followers from "./followers.ts"
import type { Entry, History } from "./history.ts"
import * as Recovery from "./recovery.ts"
import { underFaults } from "./store.ts"
import * as Workload from "./workload.ts"
import * as Writers from "./writers.ts"

export interface Settings {
  readonly seed: number
  readonly seconds: number
}

export interface Run {
  readonly history: History
  /** For how long there was load, which goes on through the recovery. */
  readonly loadSeconds: number
  readonly nodeLog: string
}

/** A connection that the last fault broke is only found out by using it. */
const persist = Effect.retry({ times: 20, schedule: Schedule.spaced("100 millis") })

const exercise = Effect.fnUntraced(function* (database: Database.Database, { seed, seconds }: Settings) {
  const surprises: Array<string> = []
  const onSurprise = (what: string): void => void surprises.push(what)
  const cluster = yield* Cluster.start(database, onSurprise)
  const own = yield* database.behindProxy
  const services = yield* Layer.build(underFaults(own.url))
  const clients = yield* Effect.forEach(cluster.entrances, ({ port }) => Writers.connect(port))
  const writers = [...clients.map(Writers.remote), yield* Writers.local(services)]
  const { all, readers, views } = yield* Followers.start(clients, Context.get(services, EventStore), onSurprise)
  const workload = Workload.make(writers, onSurprise)

  let going = true
  const startedAt = performance.now()
  const load = yield* Effect.forkScoped(
    Random.withSeed(
      workload.run(() => going),
      `load ${seed}`
    )
  )
  const links = [...cluster.nodes.map(({ toDatabase }) => toDatabase), own.proxy]
  const faults = yield* Random.withSeed(Faults.inflict({ ...cluster, database, links }, seconds), `faults ${seed}`)
  const recoveries = yield* Recovery.measure(workload, writers, all)
  going = false
  const loadSeconds = (performance.now() - startedAt) / 1000
  yield* Effect.timeoutOrElse(Fiber.join(load), {
    duration: Recovery.patience,
    orElse: () => Effect.sync(() => onSurprise("an operation was never answered"))
  })

  // What has not got to the fence in time is the checker's to report.
  const fence = yield* persist(EventStore.use((store) => store.head))
  yield* Effect.timeoutOption(
    Effect.forEach(all, (follower) => Recovery.catchUp(follower, fence)),
    Recovery.patience
  )
  return { loadSeconds, operations: workload.operations, faults, recoveries, surprises, readers, views, fence }
}, Effect.scoped)

/** The log comes last, so that it holds whatever anything else has seen. */
const remains = Effect.gen(function* () {
  const views = yield* Effect.forEach(accounts, (id) =>
    Effect.map(Balances.get(id), ({ state }) => ({
      name: "the last state",
      stream: Account.stream(id),
      states: [state]
    }))
  )
  const tables = yield* PostgresSql.Pool.use((pool) =>
    Effect.tryPromise(() =>
      pool.begin("isolation level repeatable read", async (sql) => ({
        mirrored: (await sql<Array<{ id: string }>>`select id from mirror`).map(({ id }) => id),
        receipts: (await sql<Array<{ op: string }>>`select op from receipts`).map(({ op }) => op),
        log: await sql<Array<Entry>>`
          select id, position::integer, stream, version::integer, type, data from foldstream.events order by position`
      }))
    )
  )
  return { views, ...tables }
})

export const run = (settings: Settings): Effect.Effect<Run, unknown> =>
  Effect.gen(function* () {
    const database = yield* Database.start
    const { loadSeconds, ...seen } = yield* Effect.provide(exercise(database, settings), database.direct)
    const left = yield* Effect.provide(persist(remains), database.direct)
    const reacted = readFileSync(Cluster.auditFile(database), "utf8").split("\n").slice(0, -1)
    const history = { ...seen, ...left, views: [...seen.views, ...left.views], reacted }
    return { history, loadSeconds, nodeLog: readFileSync(Cluster.logFile(database), "utf8") }
  }).pipe(
    Effect.scoped,
    // The harness's own stores and clients would report every fault.
    Effect.provide(Logger.layer([]))
  )
