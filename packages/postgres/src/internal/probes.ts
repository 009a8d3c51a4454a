/**
 * Finds a pool's idle connections that have died silently, before queries wait out a timeout on each in turn. The
 * driver's `idle_timeout` would not do: it waits for the other end's goodbye, and keeps the place in the pool meanwhile.
 */
import { Effect, type Scope } from "effect"
import { constVoid } from "effect/Function"
import type postgres from "postgres"

export const probeIdle = (pool: postgres.Sql, everyMillis: number): Effect.Effect<void, never, Scope.Scope> => {
  // The driver destroys a connection on which a cancellation goes unanswered.
  const probe = async (): Promise<void> => {
    const sql = await pool.reserve()
    await sql.unsafe("select 1").signal(AbortSignal.timeout(everyMillis)).catch(constVoid)
    sql.release()
  }
  const probeAll = (): void => {
    for (let left = pool.stats.idle; left > 0; left--) probe().catch(constVoid)
  }
  // On the real clock: a test's clock moves no bytes.
  return Effect.asVoid(
    Effect.acquireRelease(
      Effect.sync(() => setInterval(probeAll, everyMillis).unref()),
      (timer) => Effect.sync(() => clearInterval(timer))
    )
  )
}
