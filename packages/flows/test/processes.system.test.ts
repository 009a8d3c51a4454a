import { expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted, type Scope } from "effect"
import { DeadLetters, type EventStore, PermanentFailure, Processors } from "foldstream"
import { Flow } from "foldstream/flows"
import { PostgresSql, PostgresStore } from "foldstream/postgres"
import { freshDatabase, fromSource, launch } from "../../../apps/demo/test/processes.ts"
import { startPgBouncer } from "../../postgres/test/programs.ts"
import { PostgresFlowStorage } from "../src/postgres.ts"
import { append, Approved, factsOf, notes, quietly, start, stateOf, until, untilRun, Uploaded } from "./harness.ts"

const worked = Effect.map(
  PostgresSql.query((sql) => sql`select name from work order by name`),
  (rows) => rows.map(({ name }) => name)
)
const untilWorked = (name: string) => until(Effect.map(worked, (names) => names.includes(name)))
const untilDone = (step: string) => until(Effect.map(stateOf("1"), ({ done }) => done.includes(step)))
const approve = append("1", Approved.make({ by: "ada" }))
const kill = (pid: number) => process.kill(pid, "SIGKILL")

const finishedOnce = Effect.gen(function* () {
  yield* untilRun("1", "completed")
  expect((yield* factsOf("1")).map(({ type }) => type).toSorted()).toEqual(
    ["Completed", "Notified", "Resumed", "Started", "StepCompleted", "StepCompleted", "StepCompleted", "Waiting"].map(
      (type) => `Flow${type}`
    )
  )
})

type Body = (
  node: (hang?: string, runtime?: string) => number
) => Effect.gen.Return<void, unknown, EventStore | PostgresSql.Pool | Scope.Scope>

const test = (name: string, body: Body): void => {
  for (const pooled of [false, true]) {
    it(pooled ? `${name}, through PgBouncer in transaction mode` : name, async () => {
      const direct = await freshDatabase()
      await Effect.gen(function* () {
        const env = pooled
          ? { DATABASE_URL: `${yield* startPgBouncer(direct)}?prepare=false`, DATABASE_LISTEN_URL: direct }
          : { DATABASE_URL: direct }
        yield* PostgresSql.query((sql) => sql`create table work (name text)`)
        yield* append("1", Uploaded.make({ size: 1 }))
        const nodes: Array<ReturnType<typeof launch>> = []
        yield* Effect.gen(() =>
          body(
            (HANG = "", runtime) =>
              nodes[nodes.push(launch(fromSource("packages/flows/test/node.ts", runtime), { ...env, HANG })) - 1]!.pid
          )
        )
        // One that a session held would stay on a pooled connection, for whoever got that next.
        const locks = PostgresSql.query(
          (sql) => sql`select from pg_locks join pg_stat_activity using (pid)
            where locktype = 'advisory' and datname = current_database() and state = 'idle'`
        )
        yield* until(Effect.map(locks, ({ length }) => length === 0))
        const { stdout, stderr } = yield* Effect.promise(() => nodes.at(-1)!.stop())
        expect(stdout + stderr).not.toContain("ERROR")
      }).pipe(
        Effect.scoped,
        Effect.provide(PostgresStore.layer({ url: Redacted.make(direct), lease: "1500 millis" })),
        Effect.runPromise
      )
    })
  }
}

test("a flow killed while it waits finishes after a restart, and repeats no step", function* (node) {
  const first = node()
  yield* untilRun("1", "waiting")
  kill(first)
  yield* approve
  node()
  yield* finishedOnce
  expect(yield* worked).toEqual(["inspect", "publish", "thumbnail"])
  expect(yield* notes).toEqual([`${first},${first}`])
})

test("a flow killed in mid-step finishes after a restart, and repeats only that step", function* (node) {
  const first = node("thumbnail")
  yield* Effect.andThen(untilWorked("thumbnail"), untilDone("inspect"))
  kill(first)
  const second = node()
  yield* approve
  yield* finishedOnce
  expect(yield* worked).toEqual(["inspect", "publish", "thumbnail", "thumbnail"])
  expect(yield* notes).toEqual([`${first},${second}`])
})

test("a run that was begun on Bun goes on under Node, and ends on Bun", function* (node) {
  const first = node("thumbnail", "bun")
  yield* Effect.andThen(untilWorked("thumbnail"), untilDone("inspect"))
  kill(first)
  const second = node()
  yield* untilRun("1", "waiting")
  kill(second)
  node("", "bun")
  yield* approve
  yield* finishedOnce
  expect(yield* notes).toEqual([`${first},${second}`])
})

test("a command takes effect once, though its runner is killed before the step is recorded", function* (node) {
  const first = node("publish")
  yield* approve
  yield* untilWorked("publish")
  kill(first)
  expect((yield* stateOf("1")).done).not.toContain("publish")
  node()
  yield* finishedOnce
  expect(yield* notes).toEqual([`${first},${first}`])
})

test("a frozen runner is replaced, and what its step gives when it wakes is thrown away", function* (node) {
  const first = node("thumbnail")
  yield* Effect.andThen(untilWorked("thumbnail"), untilDone("inspect"))
  process.kill(first, "SIGSTOP")
  const second = node()
  yield* Effect.ensuring(
    untilRun("1", "waiting"),
    Effect.sync(() => process.kill(first, "SIGCONT"))
  )

  // The one that was frozen has to finish the run, from what is stored.
  kill(second)
  yield* until(
    Effect.map(Processors.status("review"), ({ partitions }) => !!partitions[0]!.owner?.startsWith(`${first}-`))
  )
  yield* approve
  yield* finishedOnce
  expect(yield* worked).toEqual(["inspect", "publish", "thumbnail", "thumbnail"])
  expect(yield* notes).toEqual([`${first},${second}`])
})

test("under load, runners that are frozen, woken and killed lose no run and send no command twice", function* (node) {
  const keys = Array.from({ length: 60 }, (_, n) => `${n + 2}`)
  const first = node()
  yield* untilRun("1", "waiting")
  const second = node()
  const published = (count: number) => until(Effect.map(notes, ({ length }) => length >= count))
  const feed = (some: ReadonlyArray<string>) =>
    Effect.forEach(some, (key) => append(key, Uploaded.make({ size: 1 }), Approved.make({ by: "ada" })))

  yield* feed(keys.slice(0, 30))
  yield* published(1)
  process.kill(first, "SIGSTOP")
  yield* Effect.ensuring(
    published(20),
    Effect.sync(() => process.kill(first, "SIGCONT"))
  )
  yield* feed(keys.slice(30))
  yield* published(35)
  kill(second)
  for (const key of keys) yield* untilRun(key, "completed")
  expect(yield* notes).toHaveLength(keys.length)
  const rows = PostgresSql.query((sql) => sql`select distinct entity_id from foldstream.flow_messages`)
  yield* until(Effect.map(rows, ({ length }) => length === 1))
})

it("the command line lists a failed run, and retries or discards it", async () => {
  const url = await freshDatabase()
  const cli = (...words: Array<string>) =>
    Effect.promise(() => launch([...fromSource("packages/cli/src/main.ts"), ...words], { DATABASE_URL: url }).ended)
  let broken = true
  const print = Effect.suspend(() => (broken ? new PermanentFailure({ message: "No ink" }) : Effect.void))
  const Review = Flow.make("review", {
    start: Uploaded,
    events: [],
    commands: [],
    run: (_, flow) => flow.step("print", print)
  })
  await Effect.gen(function* () {
    yield* start(Review.layer({}))
    for (const key of ["1", "2"]) yield* append(key, Uploaded.make({ size: 1 }))
    yield* until(Effect.map(DeadLetters.count("review"), (count) => count === 2))
    expect((yield* cli("dead-letters")).stdout).toMatch(/review.*in step print: .*No ink/s)
    const { position } = (yield* DeadLetters.list("review")).find(({ key }) => key === "2")!
    expect(yield* cli("dead-letters", "discard", "review", `${position}`)).toMatchObject({ code: 0 })
    yield* untilRun("2", "discarded")
    broken = false
    expect(yield* cli("dead-letters", "retry", "review", "all")).toMatchObject({ code: 0 })
    yield* untilRun("1", "completed")
  }).pipe(
    Effect.scoped,
    Effect.provide(Layer.provideMerge(PostgresFlowStorage.layer, PostgresStore.layer({ url: Redacted.make(url) }))),
    quietly,
    Effect.runPromise
  )
})
