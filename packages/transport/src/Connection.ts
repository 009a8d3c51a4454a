/** For adapters: turns anything that carries text frames in order into a `Client.Transport`. */
import { type Context, Deferred, Effect, Stream } from "effect"
import type * as Client from "./Client.ts"
import type { ConnectionState } from "./ConnectionState.ts"
import { MessageParseError, TransportError } from "./Errors.ts"
import { decode, encode, exceeds } from "./internal/frame.ts"
import { makeInbox } from "./internal/inbox.ts"
import { makeOutbox } from "./internal/outbox.ts"
import { makeReport } from "./internal/report.ts"

const MiB = 1024 * 1024
/** What a buffered message costs beyond its text, so that tiny ones are bounded too. */
const messageOverhead = 128

/** The bounds of one connection. */
export interface Limits {
  /** The largest frame from a client: a client will not send more, nor a server take it. Default 4 MiB. */
  readonly frameBytes?: number | undefined
  /** Unsent bytes past which a broadcast closes the connection. `publish` waits at an eighth of it. Default 8 MiB. */
  readonly unsentBytes?: number | undefined
  /**
   * Unread bytes past which a link that cannot pause is closed. One that can is paused at a sixteenth of it.
   * Default 16 MiB on a server and 64 MiB on a client.
   */
  readonly unreadBytes?: number | undefined
}

/** The default of `Limits.frameBytes`. */
export const defaultFrameBytes: number = 4 * MiB

/** Why this end is closing its link. */
export type CloseReason = "done" | "shutdown" | "frame-too-large" | "overflow" | "failed"

/** An open socket, or whatever stands in for one. */
export interface Link {
  /** Queues a frame. Throws if it cannot. */
  readonly send: (frame: string) => void
  /** Queues several frames in one write. Many links may be given the same array, which never changes. */
  readonly sendAll?: ((frames: ReadonlyArray<string>) => void) | undefined
  readonly unsentBytes: () => number
  /** Closes after sending what is queued, with `code` in place of the reason's own. Called at most once. */
  readonly close: (reason: CloseReason, message: string, code?: number) => void
  /** Stops and restarts reading, where the runtime can. */
  readonly flow?: { readonly pause: () => void; readonly resume: () => void } | undefined
}

/** The adapter's handle on a connection. Its functions act at once, so that socket callbacks can call them. */
export interface Connection {
  readonly transport: Client.Transport
  /** A frame arrived. Anything but a string is malformed. */
  readonly receive: (frame: unknown) => void
  /** The link has sent some bytes. Optional, as the link is also polled. */
  readonly drained: () => void
  /** The link has closed: in good order, or with this failure. */
  readonly ended: (failure?: string) => void
  /** Closes the link. The state becomes "disconnected" for "done" and "shutdown", otherwise "error". */
  readonly close: (reason?: CloseReason, message?: string, code?: number) => void
  /** Sends frames without waiting, or closes a connection that is too far behind. False if it should be given time. */
  readonly push: (frames: string | ReadonlyArray<string>) => boolean
}

/** How `makeUnsafe` wraps a link. */
export interface Options {
  readonly limits?: Limits | undefined
  readonly side: "client" | "server"
  /** Supplies the logger and the metrics registry. */
  readonly context: Context.Context<never>
  /** Added to this connection's log lines. */
  readonly annotations?: Record<string, unknown> | undefined
  readonly onEnd?: (() => void) | undefined
  /** Private to Foldstream. Takes each frame as it is, in place of `transport`. One that is not text is `undefined`. */
  readonly "~onFrame"?: ((frame: string | undefined) => void) | undefined
}

/** Wraps an open link. The caller must see that `close` or `ended` is called in the end. */
export const makeUnsafe = (link: Link, options: Options): Connection => {
  const isServer = options.side === "server"
  const {
    frameBytes = defaultFrameBytes,
    unsentBytes = 8 * MiB,
    unreadBytes = (isServer ? 16 : 64) * MiB
  } = options.limits ?? {}
  const { "~onFrame": onFrame } = options
  const report = makeReport(options.context, options.annotations)
  const finalState = Deferred.makeUnsafe<ConnectionState>()
  /** Why the connection ended, once it has. */
  let ending: string | undefined
  let paused = false

  const setPaused = (next: boolean): void => {
    if (paused === next) return
    paused = next
    if (next) link.flow?.pause()
    else link.flow?.resume()
  }
  const isBehind = (): boolean => inbox.unreadBytes() > unreadBytes / 16
  const inbox = makeInbox(options.context, report, () => {
    if (paused && !isBehind()) setPaused(false)
  })

  const write = (frames: string | ReadonlyArray<string>): Effect.Effect<void, TransportError> => {
    if (ending === undefined) {
      try {
        if (typeof frames === "string") link.send(frames)
        else if (link.sendAll) link.sendAll(frames)
        else for (const frame of frames) link.send(frame)
        return Effect.void
      } catch (cause) {
        close("failed", cause instanceof Error ? cause.message : String(cause))
      }
    }
    return Effect.fail(new TransportError({ message: `Cannot publish, as the connection has ended: ${ending}` }))
  }
  const isCongested = (): boolean => ending === undefined && link.unsentBytes() > unsentBytes / 8
  const outbox = makeOutbox(isCongested, write)

  const end = (state: ConnectionState, message: string, closeLink?: () => void): void => {
    if (ending !== undefined) return
    ending = message
    // A paused link would never read the other end's goodbye.
    setPaused(false)
    closeLink?.()
    options.onEnd?.()
    inbox.end()
    outbox.flush()
    Deferred.doneUnsafe(finalState, Effect.succeed(state))
  }

  const close = (reason: CloseReason = "done", message = `the ${options.side} closed it`, code?: number): void => {
    if (ending !== undefined) return
    if (reason === "frame-too-large" || reason === "overflow") report("limit", `Closing a connection: ${message}`)
    end(reason === "done" || reason === "shutdown" ? "disconnected" : "error", message, () =>
      link.close(reason, message, code)
    )
  }

  const receive = (frame: unknown): void => {
    if (ending !== undefined) return
    if (typeof frame !== "string") return onFrame ? onFrame(undefined) : malformed("it is not text")
    if (isServer && exceeds(frame, frameBytes)) {
      return close("frame-too-large", `a frame was over the limit frameBytes (${frameBytes})`)
    }
    if (onFrame) return onFrame(frame)
    if (link.flow === undefined && inbox.unreadBytes() > unreadBytes) {
      return close("overflow", `unread messages were over the limit unreadBytes (${unreadBytes})`)
    }
    const message = decode(frame)
    if (typeof message === "string") return malformed(message)
    inbox.deliver(message, frame.length + messageOverhead)
    if (paused || ending !== undefined || !isBehind()) return
    if (inbox.unattended()) report("unread", "Messages are piling up unread: subscribe, and run the stream")
    setPaused(true)
  }
  const malformed = (reason: string): void =>
    report("malformed", new MessageParseError({ message: `Ignored a malformed frame: ${reason}` }))

  const send = (frame: string): Effect.Effect<void, TransportError> =>
    !isServer && exceeds(frame, frameBytes)
      ? Effect.fail(
          new TransportError({ message: `Cannot publish a message over the limit frameBytes (${frameBytes})` })
        )
      : outbox.send(frame)

  return {
    transport: {
      connectionState: Stream.suspend(() => {
        const last = Stream.fromEffect(Deferred.await(finalState))
        return ending === undefined ? Stream.concat(Stream.succeed<ConnectionState>("connected"), last) : last
      }),
      publish: (message) => Effect.flatMap(encode(message), send),
      subscribe: (filter) => Effect.sync(() => inbox.subscribe(filter))
    },
    receive,
    drained: outbox.flush,
    ended: (failure) => end(failure === undefined ? "disconnected" : "error", failure ?? "the other end closed it"),
    close,
    push: (frames) => {
      if (link.unsentBytes() <= unsentBytes) void write(frames)
      else close("overflow", `unsent messages were over the limit unsentBytes (${unsentBytes})`)
      return !isCongested()
    }
  }
}
