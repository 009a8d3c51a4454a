import { assert, it } from "@effect/vitest"
import { Effect, Exit, Stream } from "effect"
import {
  collectMessages,
  collectStreamWithTimeout,
  expectError,
  generateMessageId,
  makeMockTransport,
  makeTestMessage,
  waitForCondition,
  waitForConnectionState
} from "foldstream/testing"

it.live("a mock transport records what is published, and plays the other end", () =>
  Effect.gen(function* () {
    const mock = yield* makeMockTransport()
    const [ping, pong] = [makeTestMessage("ping", { a: 1 }), makeTestMessage("pong")]
    yield* mock.publish(ping)
    yield* mock.receive(pong)
    yield* mock.disconnect("the cable was cut")
    assert.strictEqual(ping.payload, '{"a":1}')
    assert.deepStrictEqual(yield* mock.published, [ping])
    assert.deepStrictEqual(yield* collectStreamWithTimeout(yield* mock.subscribe()), [pong])
    yield* waitForConnectionState(mock.connectionState, "error")
    assert.include((yield* expectError(waitForConnectionState(mock, "connected"))).message, 'saw ["error"]')
  })
)

it.live("helpers that wait say what they waited for", () =>
  Effect.gen(function* () {
    const one = Stream.make(1)
    assert.include((yield* expectError(collectMessages(one, 2))).message, "2 elements, and got 1")
    assert.include((yield* expectError(collectMessages(Stream.concat(one, Stream.never), 2, 10))).message, "and got 1")
    assert.include((yield* expectError(waitForCondition(() => false, 10))).message, "a condition")
    yield* waitForCondition(Effect.succeed(true))
  })
)

it.effect("expectError dies on a success or on another error", () =>
  Effect.gen(function* () {
    assert.isTrue(Exit.hasDies(yield* Effect.exit(expectError(Effect.void))))
    assert.isTrue(Exit.hasDies(yield* Effect.exit(expectError(Effect.fail("a"), (error) => error === "b"))))
  })
)

it("generated ids differ", () => assert.notStrictEqual(generateMessageId(), generateMessageId()))
