/** Small tools for tests of transports and of code that uses them. Those that wait need the live clock. */
import { type Client, type ConnectionState, makeMessageId, makeTransportMessage } from "#transport"
import type { MessageId, TransportMessage } from "#transport"
import { Cause, Duration, Effect, Option, Stream } from "effect"

const defaultTimeout = Duration.seconds(5)

const within = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  timeout: Duration.Input,
  what: () => string
): Effect.Effect<A, E | Cause.TimeoutError, R> =>
  Effect.timeoutOrElse(effect, {
    duration: timeout,
    orElse: () =>
      Effect.fail(new Cause.TimeoutError(`Waited ${Duration.format(Duration.fromInputUnsafe(timeout))} for ${what()}`))
  })

/** A fresh message id. */
export const generateMessageId = (): MessageId => makeMessageId()

/** A message with a fresh id. A payload that is not a string is written as JSON. */
export const makeTestMessage = (
  type: string = "test",
  payload: unknown = "",
  metadata: Record<string, unknown> = {}
): TransportMessage =>
  makeTransportMessage(
    generateMessageId(),
    type,
    typeof payload === "string" ? payload : JSON.stringify(payload),
    metadata
  )

/** The first `count` elements. Fails, saying how many came, if the stream ends or the time runs out first. */
export const collectMessages = <A, E, R>(
  stream: Stream.Stream<A, E, R>,
  count: number,
  timeout: Duration.Input = defaultTimeout
): Effect.Effect<Array<A>, E | Cause.TimeoutError | Cause.NoSuchElementError, R> =>
  Effect.gen(function* () {
    const items: Array<A> = []
    const progress = (): string => `${count} elements, and got ${items.length}`
    const collect = Stream.runForEach(Stream.take(stream, count), (item) => Effect.sync(() => items.push(item)))
    yield* within(collect, timeout, progress)
    if (items.length < count) return yield* new Cause.NoSuchElementError(`The stream ended. Wanted ${progress()}`)
    return items
  })

/** Up to `count` elements: fewer if the stream ends first. Fails if the time runs out. */
export const collectStreamWithTimeout = <A, E, R>(
  stream: Stream.Stream<A, E, R>,
  count: number = Infinity,
  timeout: Duration.Input = defaultTimeout
): Effect.Effect<Array<A>, E | Cause.TimeoutError, R> =>
  within(Stream.runCollect(Stream.take(stream, count)), timeout, () =>
    count === Infinity ? "the stream to end" : `${count} elements or the end of the stream`
  )

/** Checks the condition every few milliseconds until it holds. */
export const waitForCondition = <E = never, R = never>(
  condition: (() => boolean | Effect.Effect<boolean, E, R>) | Effect.Effect<boolean, E, R>,
  timeout: Duration.Input = defaultTimeout
): Effect.Effect<void, E | Cause.TimeoutError, R> => {
  const check = Effect.suspend(() => {
    const result = Effect.isEffect(condition) ? condition : condition()
    return typeof result === "boolean" ? Effect.succeed(result) : result
  })
  const poll = Effect.gen(function* () {
    while (!(yield* check)) yield* Effect.sleep(5)
  })
  return within(poll, timeout, () => "a condition to hold")
}

/** Waits until a transport, or its stream of states, reports `state`. Fails at once if it ends in another. */
export const waitForConnectionState = (
  source: Pick<Client.Transport, "connectionState"> | Stream.Stream<ConnectionState>,
  state: ConnectionState,
  timeout: Duration.Input = defaultTimeout
): Effect.Effect<void, Cause.TimeoutError | Cause.NoSuchElementError> =>
  Effect.gen(function* () {
    const seen: Array<ConnectionState> = []
    const progress = (): string => `the state "${state}", and saw ${JSON.stringify(seen)}`
    const states = "connectionState" in source ? source.connectionState : source
    const first = states.pipe(
      Stream.tap((current) => Effect.sync(() => seen.push(current))),
      Stream.filter((current) => current === state),
      Stream.runHead
    )
    if (Option.isNone(yield* within(first, timeout, progress))) {
      return yield* new Cause.NoSuchElementError(`The connection ended. Wanted ${progress()}`)
    }
  })

/** The error that the effect fails with. It is a defect if the effect succeeds, or if `matches` rejects the error. */
export const expectError = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  matches: (error: E) => boolean = () => true
): Effect.Effect<E, never, R> =>
  Effect.matchEffect(effect, {
    onSuccess: () => Effect.die(new Error("Expected an error, but the effect succeeded")),
    onFailure: (error) =>
      matches(error)
        ? Effect.succeed(error)
        : Effect.die(new Error(`Expected another error than ${String(error)}`, { cause: error }))
  })
