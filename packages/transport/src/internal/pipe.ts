/** One direction of an in-memory connection. Frames queue here while the receiver is paused. */
import type * as Connection from "../Connection.ts"

export interface Pipe {
  /** The sender's side. */
  readonly input: Omit<Connection.Link, "flow">
  /** The receiver's side. */
  readonly flow: NonNullable<Connection.Link["flow"]>
  /** Starts delivery. */
  readonly join: (sender: Connection.Connection, receiver: Connection.Connection) => void
}

export const makePipe = (): Pipe => {
  let ends: { sender: Connection.Connection; receiver: Connection.Connection } | undefined
  let closed: { failure: string | undefined } | undefined
  const frames: Array<string> = []
  let bytes = 0
  let paused = false
  let delivering = false

  const deliver = (): void => {
    // `receive` may close the receiver, which resumes this pipe.
    if (ends === undefined || delivering) return
    delivering = true
    while (!paused || closed !== undefined) {
      const frame = frames.shift()
      if (frame === undefined) break
      bytes -= frame.length
      ends.receiver.receive(frame)
    }
    delivering = false
    if (closed !== undefined) ends.receiver.ended(closed.failure)
  }

  return {
    input: {
      send: (frame) => {
        frames.push(frame)
        bytes += frame.length
        deliver()
      },
      unsentBytes: () => bytes,
      close: (reason, message) => {
        closed = { failure: reason === "done" || reason === "shutdown" ? undefined : message }
        deliver()
      }
    },
    flow: {
      pause: () => {
        paused = true
      },
      resume: () => {
        paused = false
        deliver()
        // Deferred, as a receiver also resumes on its way to closing, and must not let more publishers through then.
        queueMicrotask(() => ends?.sender.drained())
      }
    },
    join: (sender, receiver) => {
      ends = { sender, receiver }
      deliver()
    }
  }
}
