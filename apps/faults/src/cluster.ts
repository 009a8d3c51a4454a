/** Three server processes, each behind a proxy to the database, and the proxies that clients reach them through. */
import { type Duration, Effect, type Scope, Semaphore } from "effect"
import type { ChildProcess } from "node:child_process"
import { closeSync, openSync } from "node:fs"
import { join } from "node:path"
import type { Proxy } from "../../../test/proxy.ts"
import * as Children from "./children.ts"
import { type Database, proxyTo } from "./database.ts"

export interface Node {
  readonly toDatabase: Proxy
  /** `kill -9`, and a new process. */
  readonly restart: Effect.Effect<void>
  readonly freeze: (duration: Duration.Input) => Effect.Effect<void>
}

export interface Cluster {
  readonly nodes: ReadonlyArray<Node>
  /** One for each node, then as many that take the running nodes in turn, as a load balancer would. */
  readonly entrances: ReadonlyArray<Proxy>
}

const indexes = [0, 1, 2]

export const auditFile = (database: Database): string => join(database.directory, "audit")
export const logFile = (database: Database): string => join(database.directory, "nodes.log")

export const start = Effect.fnUntraced(function* (
  database: Database,
  onCrash: (what: string) => void
): Effect.fn.Return<Cluster, never, Scope.Scope> {
  const output = yield* Effect.acquireRelease(
    Effect.sync(() => openSync(logFile(database), "a")),
    (file) => Effect.sync(() => closeSync(file))
  )
  const entrances = yield* Effect.forEach([...indexes, ...indexes], () => proxyTo([]))
  const ports: Array<number | undefined> = []

  // A dead node's port may go to another program, so nothing is sent there.
  const announce = (node: number, port: number | undefined): void => {
    ports[node] = port
    for (const [index, entrance] of entrances.entries()) {
      const reached = index < indexes.length ? [index] : indexes.map((step) => (index + step) % indexes.length)
      const running = reached.flatMap((at) => ports[at] ?? [])
      entrance.route(running)
      entrance.admit(running.length > 0 ? "forward" : "refuse")
    }
  }

  const startNode = Effect.fnUntraced(function* (index: number) {
    const { proxy, url } = yield* database.behindProxy
    const env = {
      DATABASE_URL: url,
      AUDIT_FILE: auditFile(database),
      // Not in the run's directory: a node that starts or wakes after that has been removed would make it again.
      NODE_COMPILE_CACHE: join(import.meta.dirname, "../../../node_modules/.cache/faults")
    }
    let child: ChildProcess | undefined
    const launch = Effect.gen(function* () {
      const started = (child = Children.start("node", output, env))
      started.once("exit", (code, signal) => {
        if (started.killed) return
        announce(index, undefined)
        onCrash(`node ${index} ended by itself with ${signal ?? code}`)
      })
      announce(index, yield* Children.answer<number>(started))
    })
    const kill = Effect.suspend(() => {
      announce(index, undefined)
      child?.kill("SIGKILL")
      return child ? Children.ended(child) : Effect.void
    })
    yield* Effect.addFinalizer(() => kill)
    yield* launch

    const turn = Semaphore.makeUnsafe(1)
    const frozen = Effect.suspend(() => (child && !Children.hasEnded(child) ? Children.freeze(child) : Effect.void))
    return {
      toDatabase: proxy,
      restart: turn.withPermit(Effect.andThen(kill, launch)),
      freeze: (duration) => turn.withPermit(Effect.scoped(Effect.andThen(frozen, Effect.sleep(duration))))
    } satisfies Node
  })

  return { nodes: yield* Effect.forEach(indexes, startNode, { concurrency: "unbounded" }), entrances }
})
