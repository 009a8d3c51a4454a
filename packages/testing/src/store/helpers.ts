/** The short words that the store's cases are written in. */
import type { AppendOptions, NewEvent, Query, RecordedEvent, StreamAppend } from "#core"
import { Cause, Effect, Exit, Predicate, Queue, Result, type Scope, Stream } from "effect"
import { assert } from "vitest"
import type { Instance } from "./context.ts"

export const range = (length: number, from: number = 0): Array<number> =>
  Array.from({ length }, (_, index) => from + index)

export const note = (data: unknown = null, rest: Partial<NewEvent> = {}): NewEvent => ({ type: "Noted", data, ...rest })

/** Events whose data are the numbers from `from` on. */
export const notes = (count: number, from: number = 0): Array<NewEvent> => range(count, from).map((n) => note(n))

export const write = (
  stream: string,
  events: ReadonlyArray<NewEvent> = [note()],
  expectedVersion: number | "any" = "any"
): StreamAppend => ({ stream, expectedVersion, events })

export const unless = (query: Query.Query, after?: number): AppendOptions => ({ condition: { query, after } })

export const everything = (store: Instance): Effect.Effect<Array<RecordedEvent>, unknown> =>
  Stream.runCollect(store.read())

export const dataOf = <E, R>(events: Stream.Stream<{ data: unknown }, E, R>): Effect.Effect<Array<unknown>, E, R> =>
  Stream.runCollect(Stream.map(events, ({ data }) => data))

/** Asserts that the log holds events with exactly these data, in this order. */
export const expectLog = (store: Instance, data: ReadonlyArray<unknown>): Effect.Effect<void, unknown> =>
  Effect.map(dataOf(store.read()), (found) => assert.deepEqual(found, data, "the data in the log"))

/** Asserts that the effect fails with an error that has this tag and these fields. */
export const expectFailure = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  _tag: string,
  fields: object = {}
): Effect.Effect<void, never, R> =>
  Effect.map(Effect.result(effect), (result) => {
    if (Result.isSuccess(result)) return assert.fail(`Expected ${_tag} ${JSON.stringify(fields)}, and it succeeded`)
    const error: unknown = result.failure
    const expected = { _tag, ...fields }
    const actual = Object.keys(expected).map((key) => [key, Predicate.hasProperty(error, key) ? error[key] : undefined])
    assert.deepEqual(Object.fromEntries(actual), expected, String(error))
  })

export const expectDefect = <A, E, R>(effect: Effect.Effect<A, E, R>, message: RegExp): Effect.Effect<void, never, R> =>
  Effect.map(Effect.exit(effect), (exit) =>
    assert.match(Exit.isFailure(exit) && Cause.hasDies(exit.cause) ? Cause.pretty(exit.cause) : "no defect", message)
  )

/** Starts `count` attempts at once, spread over the instances. Gives the successes, and the tags of the failures. */
export const race = <A, E extends { readonly _tag: string }, R>(
  stores: ReadonlyArray<Instance>,
  count: number,
  attempt: (store: Instance, index: number) => Effect.Effect<A, E, R>
): Effect.Effect<{ readonly won: Array<A>; readonly lost: Array<string> }, never, R> =>
  Effect.map(
    Effect.forEach(range(count), (index) => Effect.result(attempt(stores[index % stores.length]!, index)), {
      concurrency: "unbounded"
    }),
    (results) => ({
      won: results.flatMap((result) => (Result.isSuccess(result) ? [result.success] : [])),
      lost: results.flatMap((result) => (Result.isFailure(result) ? [result.failure._tag] : []))
    })
  )

export const times = <A>(count: number, value: A): Array<A> => range(count).map(() => value)

/** Reads a stream one element at a time, and only when asked. */
export const puller = <A, E, R>(
  stream: Stream.Stream<A, E, R>
): Effect.Effect<Effect.Effect<A, unknown>, never, R | Scope.Scope> =>
  Effect.map(Stream.toPull(Stream.rechunk(stream, 1)), (pull) => Effect.map(pull, ([first]) => first))

/** Runs a stream in the background, and gives the effect that takes its next element. */
export const background = <A, E, R>(
  stream: Stream.Stream<A, E, R>
): Effect.Effect<Effect.Effect<A, unknown>, never, R | Scope.Scope> =>
  Effect.map(Stream.toQueue(stream, { capacity: "unbounded" }), Queue.take)

/** Repeats the effect until its value passes, and gives all the values. */
export const until = Effect.fnUntraced(function* <A, E, R>(
  next: Effect.Effect<A, E, R>,
  isLast: (value: A) => boolean
): Effect.fn.Return<Array<A>, E, R> {
  const values: Array<A> = []
  do values.push(yield* next)
  while (!isLast(values.at(-1)!))
  return values
})
