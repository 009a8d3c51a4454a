/** From a client to its server. One post is in flight at a time, which keeps the order; what queues meanwhile is the next. */
import { closeHeader, sequenceHeader } from "./wire.ts"

export interface Upstream {
  readonly send: (frame: string) => void
  readonly unsentBytes: () => number
  /** Posts what is queued, and with it a goodbye. */
  readonly end: () => void
}

export interface Callbacks {
  /** Resolves once the server has taken every frame. */
  readonly post: (body: Uint8Array<ArrayBuffer>, headers: Record<string, string>) => Promise<void>
  readonly drained: () => void
  /** The goodbye was taken, or a post failed. Nothing more is posted. */
  readonly stopped: (failure?: unknown) => void
}

const encoder = new TextEncoder()

const concat = (parts: ReadonlyArray<Uint8Array>, size: number): Uint8Array<ArrayBuffer> => {
  const whole = new Uint8Array(size)
  let offset = 0
  for (const part of parts) {
    whole.set(part, offset)
    offset += part.length
  }
  return whole
}

export const makeUpstream = ({ post, drained, stopped }: Callbacks): Upstream => {
  let queue: Array<Uint8Array> = []
  let unsent = 0
  let sequence = 0
  let posting = false
  let ending = false

  const pump = async (): Promise<void> => {
    while (queue.length > 0 || ending) {
      const isLast = ending
      const body = concat(queue, unsent)
      queue = []
      await post(body, { [sequenceHeader]: String(++sequence), ...(isLast && { [closeHeader]: "done" }) })
      if (isLast) return stopped()
      unsent -= body.length
      drained()
    }
    posting = false
  }

  const wake = (): void => {
    if (posting) return
    posting = true
    // Later in this turn, so that a burst makes one post.
    Promise.resolve().then(pump).catch(stopped)
  }

  return {
    send: (frame) => {
      const bytes = encoder.encode(`${frame}\n`)
      queue.push(bytes)
      unsent += bytes.length
      wake()
    },
    unsentBytes: () => unsent,
    end: () => {
      ending = true
      wake()
    }
  }
}
