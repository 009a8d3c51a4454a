/** Sends one frame at a time, which keeps the order. Messages that come meanwhile share the next, with no timer. */
import { StoreError } from "#core"
import { Deferred, Effect, Exit, Latch, type Scope } from "effect"
import type { Settings } from "./settings.ts"

export type Send = (channel: string, payload: string) => Effect.Effect<void, StoreError>

interface Frame {
  readonly messages: Array<readonly [channel: string, payload: string]>
  readonly sent: Deferred.Deferred<void, StoreError>
  length: number
}

const frameLength = 256 * 1024
/** Well below a subscriber's buffer, into which a frame goes all at once. */
const frameMessages = 256

export const make = Effect.fnUntraced(function* (
  send: (frame: string) => Effect.Effect<void, StoreError>,
  { bufferLength }: Settings
): Effect.fn.Return<Send, never, Scope.Scope> {
  const waiting: Array<Frame> = []
  const work = Latch.makeUnsafe()
  let sending: Frame | undefined
  let length = 0
  let closed = false
  const shut = () => new StoreError({ reason: "Unavailable", message: "The broadcaster has been closed" })

  const sendNext = Effect.gen(function* () {
    sending = waiting.shift()
    if (sending === undefined) return void work.closeUnsafe()
    const frame = sending
    const exit = yield* Effect.exit(send(JSON.stringify(frame.messages)))
    length -= frame.length
    yield* Deferred.done(frame.sent, exit)
  })

  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      closed = true
      for (const frame of [sending, ...waiting]) if (frame) Deferred.doneUnsafe(frame.sent, Exit.fail(shut()))
    })
  )
  yield* Effect.forkScoped(Effect.forever(work.whenOpen(sendNext)))

  return (channel, payload) =>
    Effect.suspend(() => {
      if (closed) return Effect.fail(shut())
      if (length >= bufferLength) {
        const message = `The messages that wait to be sent are past the limit bufferLength of ${bufferLength}`
        return Effect.fail(new StoreError({ reason: "Overloaded", message }))
      }
      let frame = waiting.at(-1)
      if (!frame || frame.length >= frameLength || frame.messages.length >= frameMessages) {
        waiting.push((frame = { messages: [], sent: Deferred.makeUnsafe(), length: 0 }))
      }
      frame.messages.push([channel, payload])
      frame.length += channel.length + payload.length
      length += channel.length + payload.length
      work.openUnsafe()
      return Deferred.await(frame.sent)
    })
})
