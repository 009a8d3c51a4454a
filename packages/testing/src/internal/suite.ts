/** A contract suite is a list of named cases. They run without vitest too, so that a suite can itself be tested. */
import { type Cause, Duration, Effect, Exit, type Scope } from "effect"
import { describe, it } from "vitest"

/** One requirement. It passes unless `run` fails, throws or runs out of time. */
export interface Case<Ctx> {
  readonly name: string
  readonly run: (ctx: Ctx) => Effect.Effect<void, unknown, Scope.Scope>
}

/** Makes a fresh context for each case, and cleans it up with the case's scope. */
export type Setup<Ctx> = Effect.Effect<Ctx, unknown, Scope.Scope>

const defaultTimeout = Duration.seconds(30)

const execute = <Ctx>(testCase: Case<Ctx>, setup: Setup<Ctx>, timeout: Duration.Input): Effect.Effect<void, unknown> =>
  Effect.scoped(Effect.flatMap(setup, testCase.run)).pipe(
    Effect.timeoutOrElse({
      duration: timeout,
      orElse: () =>
        Effect.fail(new Error(`The case did not finish within ${Duration.format(Duration.fromInputUnsafe(timeout))}`))
    })
  )

/** Runs one case. Gives the cause if it failed, and `undefined` if it passed. */
export const runCase = <Ctx>(
  testCase: Case<Ctx>,
  setup: Setup<Ctx>,
  timeout: Duration.Input = defaultTimeout
): Effect.Effect<Cause.Cause<unknown> | undefined> =>
  Effect.map(Effect.exit(execute(testCase, setup, timeout)), (exit) => (Exit.isFailure(exit) ? exit.cause : undefined))

/** Registers each case as a vitest test, on the live clock. */
export const registerCases = <Ctx>(
  name: string,
  cases: ReadonlyArray<Case<Ctx>>,
  setup: Setup<Ctx>,
  timeout: Duration.Input = defaultTimeout
): void => {
  // Later than the case's own deadline, so that its scope is closed before vitest gives up.
  const options = { timeout: Duration.toMillis(timeout) + 10_000 }
  describe(name, () => {
    for (const testCase of cases) {
      it(testCase.name, options, ({ signal }) => Effect.runPromise(execute(testCase, setup, timeout), { signal }))
    }
  })
}
