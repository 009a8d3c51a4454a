/** The user's own statements, through the driver and through Effect's `SqlClient`. */
import { assert, describe, it } from "@effect/vitest"
import { Effect, Fiber, FiberSet, Latch, Result, type Scope } from "effect"
import { SqlClient, type SqlError } from "effect/sql"
import { EventStore } from "foldstream"
import { PostgresSql } from "foldstream/postgres"
import { waitForCondition } from "foldstream/testing"
import { freshSchema } from "../../../test/stores.ts"
import { add, Added, column, Counter, storeLayer, write } from "./harness.ts"

type Services = PostgresSql.Pool | SqlClient.SqlClient
type Insert = (table: string, name: string) => Effect.Effect<unknown, SqlError.SqlError, Services>

const inserts = {
  "PostgresSql.query": (table, name) => PostgresSql.query((sql) => sql`insert into ${sql(table)} values (${name})`),
  SqlClient: (table, name) => SqlClient.SqlClient.use((sql) => sql`insert into ${sql(table)} values (${name})`)
} satisfies Record<string, Insert>

interface Fixture {
  readonly store: EventStore["Service"]
  readonly schema: string
  readonly reserve: (name: string) => ReturnType<Insert>
  /** The names that others can see. */
  readonly names: Effect.Effect<Array<unknown>>
}

describe.each(Object.entries(inserts))("SQL through %s", (_, insert: Insert) => {
  const test = (
    name: string,
    body: (fixture: Fixture) => Effect.gen.Return<void, unknown, Services | EventStore | Scope.Scope>,
    constraint = "unique"
  ) => {
    const schema = freshSchema()
    const table = `${schema}.names`
    it.live(name, () =>
      Effect.gen(function* () {
        yield* column(`create table ${table} (name text ${constraint})`)
        const names = column(`select name from ${table} order by 1`)
        yield* body({ store: yield* EventStore, schema, names, reserve: (name) => insert(table, name) })
      }).pipe(Effect.provide(storeLayer({ schema })))
    )
  }

  test("commits with its append, and rolls back with it", function* ({ store, reserve, names }) {
    yield* store.append(write("user-1", 0), { alongside: reserve("ada") })
    const refused = [
      store.append(write("user-1", 0), { alongside: reserve("version") }),
      store.append(write("user-2"), { alongside: reserve("condition"), condition: { query: "all" } }),
      store.append(write("user-2"), { alongside: Effect.andThen(reserve("failure"), Effect.fail({ _tag: "Mine" })) }),
      store.append(write("user-2"), { alongside: Effect.andThen(reserve("swallowed"), Effect.ignore(reserve("ada"))) })
    ]
    const errors = yield* Effect.forEach(refused, (append) => Effect.map(Effect.flip(append), ({ _tag }) => _tag))
    assert.deepEqual(errors, ["VersionConflict", "ConditionFailed", "Mine", "StoreError"])
    assert.deepEqual([yield* names, yield* store.head], [["ada"], 1])
  })

  test("reserves a unique name for one of many racing appends", function* ({ store, reserve, names }) {
    const results = yield* Effect.forEach(
      Array.from({ length: 12 }, (_, n) => store.append(write(`user-${n}`, 0), { alongside: reserve("ada") })),
      Effect.result,
      { concurrency: "unbounded" }
    )
    const errors = results
      .filter(Result.isFailure)
      .map(({ failure }) => failure._tag === "SqlError" && failure.reason._tag)
    assert.deepEqual(errors, Array(11).fill("UniqueViolation"))
    assert.deepEqual([yield* names, yield* store.head], [["ada"], 1])
  })

  test("is not repeated by a retry under the same key", function* ({ store, reserve, names }) {
    const attempt = (name: string) =>
      store.append(write("user-1", 0), { idempotencyKey: "k", alongside: reserve(name) })
    const twins = yield* Effect.all([attempt("ada"), attempt("ada"), attempt("ada")], { concurrency: "unbounded" })
    assert.deepEqual([...twins, yield* attempt("bob")], Array(4).fill({ position: 1, version: 1 }))
    assert.deepEqual(yield* names, ["ada"])
  })

  test("that trips over a rival's rows leads to a new decision", function* ({ schema, reserve, names }) {
    const next = Counter.transact("1", (sum) => Effect.succeed([Added.make({ amount: sum + 1 })]), {
      alongside: ([event]) => reserve(`${event!.data.amount}`)
    })
    yield* next
    yield* Effect.provide(next, storeLayer({ schema }))
    yield* next
    assert.deepEqual(yield* names, ["1", "2", "4"])
  })

  test("does not hold the log's lock, and rolls back when interrupted", function* ({ store, reserve, names }) {
    const reserved = Latch.makeUnsafe()
    const alongside = reserve("ada").pipe(Effect.andThen(reserved.open), Effect.andThen(Effect.never))
    const stuck = yield* Effect.forkChild(store.append(write("user-1"), { alongside }))
    yield* reserved.await
    assert.strictEqual((yield* add(1)).position, 1)
    assert.isEmpty(yield* names)
    yield* Fiber.interrupt(stuck)
    assert.strictEqual((yield* store.append(write("user-1"), { alongside: reserve("ada") })).position, 2)
  })

  test(
    "has its deferred constraints checked before the log is locked",
    function* ({ store, reserve, names }) {
      const [reserved, finish] = [Latch.makeUnsafe(), Latch.makeUnsafe()]
      const holding = reserve("ada").pipe(Effect.andThen(reserved.open), Effect.andThen(finish.await))
      const first = yield* Effect.forkChild(store.append(write("user-1"), { alongside: holding }))
      yield* reserved.await
      const second = yield* Effect.forkChild(store.append(write("user-2"), { alongside: reserve("ada") }))
      const waiting =
        "select 1 from pg_stat_activity where wait_event = 'transactionid' and query like 'set constraints%'"
      yield* waitForCondition(Effect.map(column(waiting), (rows) => rows.length > 0))
      yield* add(1)
      yield* finish.open
      yield* Fiber.join(first)
      assert.match((yield* Effect.flip(Fiber.join(second))).message, /duplicate key/)
      assert.deepEqual([yield* names, yield* store.head], [["ada"], 2])
    },
    "unique deferrable initially deferred"
  )

  test("joins a transaction of the SqlClient, in which an append is refused", function* ({ store, reserve, names }) {
    const { withTransaction } = yield* SqlClient.SqlClient
    const error = yield* Effect.flip(withTransaction(Effect.andThen(reserve("bob"), add(1))))
    assert.deepInclude(error, { _tag: "InvalidInput", field: "append" })
    assert.include(error.message, "alongside")
    const swallowed = withTransaction(Effect.all([reserve("eve"), Effect.ignore(reserve("eve"))]))
    assert.include((yield* Effect.flip(swallowed)).message, "rolled back")
    yield* withTransaction(reserve("ada"))
    assert.deepEqual([yield* names, yield* store.head], [["ada"], 0])
  })

  test("defers afterCommit until its append commits, and drops it otherwise", function* ({ store, reserve, names }) {
    const { afterCommit } = yield* SqlClient.SqlClient
    const seen: Array<unknown> = []
    const callback = Effect.all([names, Effect.orDie(store.append(write("audit-1")))]).pipe(
      Effect.map(([visible]) => void seen.push(visible))
    )
    const attempt = (name: string) =>
      store.append(write("user-1", 0), { alongside: Effect.andThen(reserve(name), afterCommit(callback)) })
    yield* attempt("ada")
    yield* Effect.flip(attempt("bob"))
    assert.deepEqual([seen, yield* store.head], [[["ada"]], 2])
  })

  test("is refused in a fiber that has outlived its append", function* ({ store, reserve, names }) {
    const committed = Latch.makeUnsafe()
    const late = yield* FiberSet.make()
    const alongside = FiberSet.run(late, Effect.andThen(committed.await, reserve("late")))
    yield* store.append(write("user-1"), { alongside })
    yield* committed.open
    assert.match(String(yield* Effect.flip(FiberSet.join(late))), /already ended/)
    assert.isEmpty(yield* names)
  })

  test("can roll back to a savepoint inside an append", function* ({ store, reserve, names }) {
    const { withTransaction } = yield* SqlClient.SqlClient
    const undone = Effect.ignore(withTransaction(Effect.andThen(reserve("bob"), reserve("ada"))))
    yield* store.append(write("user-1"), { alongside: Effect.all([reserve("ada"), undone, reserve("eve")]) })
    assert.deepEqual([yield* names, yield* store.head], [["ada", "eve"], 1])
  })
})
