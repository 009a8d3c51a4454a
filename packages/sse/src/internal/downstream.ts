/** From the server to one client: events wait here until the response pulls them, which it does as its socket drains. */
import { Array as Arr, Cause, Effect, Latch, Stream } from "effect"

export interface Downstream {
  /** `data` must be one line. */
  readonly send: (data: string, event?: string) => void
  /** A comment, so that proxies do not take the response for idle. */
  readonly keepAlive: () => void
  readonly unsentBytes: () => number
  /** Ends the body after what is queued. */
  readonly end: () => void
  readonly body: (drained: () => void) => Stream.Stream<Uint8Array>
}

const encoder = new TextEncoder()

export const makeDownstream = (): Downstream => {
  const ready = Latch.makeUnsafe()
  let queue: Array<Uint8Array> = []
  let unsent = 0
  /** The part of `unsent` that the response is writing. */
  let writing = 0
  let ended = false

  const write = (text: string): void => {
    if (ended) return
    const bytes = encoder.encode(text)
    queue.push(bytes)
    unsent += bytes.length
    ready.openUnsafe()
  }

  const take = Effect.suspend(() => {
    const taken = queue
    if (!Arr.isArrayNonEmpty(taken)) return Cause.done()
    queue = []
    writing = unsent
    if (!ended) ready.closeUnsafe()
    return Effect.succeed(taken)
  })

  return {
    send: (data, event) => write(`${event === undefined ? "" : `event: ${event}\n`}data: ${data}\n\n`),
    keepAlive: () => {
      if (unsent === 0) write(":\n\n")
    },
    unsentBytes: () => unsent,
    end: () => {
      ended = true
      ready.openUnsafe()
    },
    body: (drained) => {
      const pull = Effect.suspend(() => {
        unsent -= writing
        writing = 0
        drained()
        return ready.whenOpen(take)
      })
      return Stream.fromPull(Effect.succeed(pull))
    }
  }
}
