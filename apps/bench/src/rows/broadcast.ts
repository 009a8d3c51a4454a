import { Effect, Fiber, Schema, type Scope, Stream } from "effect"
import { Broadcaster, Channel } from "foldstream"
import { MemoryBroadcaster } from "foldstream/channels"
import { expectEqual, interleave, median, type Row, seconds, single } from "../measure.ts"

const Typing = Channel.make("typing", { message: { name: Schema.String, at: Schema.Int } })

/** One publisher and one subscriber, with the default buffer. The clock runs until the last message has been read. */
const deliver = Effect.fnUntraced(function* <E>(
  count: number,
  subscribe: Effect.Effect<Stream.Stream<{ readonly missed: number }>, E, Broadcaster | Scope.Scope>,
  publish: (index: number) => Effect.Effect<void, unknown, Broadcaster>
) {
  let [read, missed] = [0, 0]
  const reader = yield* (yield* subscribe).pipe(
    Stream.takeUntil((message) => ++read + (missed += message.missed) >= count),
    Stream.runDrain,
    Effect.forkChild
  )
  const elapsed = yield* seconds(
    Effect.gen(function* () {
      for (let index = 0; index < count; index++) yield* publish(index)
      yield* Fiber.join(reader)
    })
  )
  yield* expectEqual("The messages read", read, count)
  return count / elapsed
}, Effect.scoped)

export const memory: Row = Effect.gen(function* () {
  const { publish, subscribe } = yield* Broadcaster
  const text = "x".repeat(190)
  const { plain, typed } = yield* interleave({
    plain: () => deliver(500_000, subscribe("room"), (index) => publish("room", text + index)),
    typed: () =>
      deliver(50_000, Channel.subscribe(Typing, "room"), (at) => Channel.publish(Typing, "room", { name: text, at }))
  })
  return [single("messages/s", median(plain), { "through a typed channel": median(typed) })]
}).pipe(Effect.provide(MemoryBroadcaster.layer()))
