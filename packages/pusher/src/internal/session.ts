/** One client's connection: its greeting, its rate limits and its pings. */
import type { TextSocket } from "#websocket/internal"
import { type Cause, Duration, Effect, Queue } from "effect"
import { randomInt } from "node:crypto"
import * as Bucket from "./bucket.ts"
import * as Frames from "./frames.ts"
import { parse } from "./messages.ts"
import { type Node, type Request, serve } from "./requests.ts"

const { codes } = Frames

/** Says why in both of the protocol's ways, as libraries differ in which they show. */
export const dismiss = (socket: TextSocket.TextSocket, refusal: Frames.Refusal & { readonly code: number }): void => {
  socket.send(Frames.error(refusal))
  socket.close(refusal.code, refusal.message)
}

// Random, as an authorisation is good for whichever socket has this id, on any node.
const idPart = (): number => randomInt(1, 2 ** 40)

/** Greets the client. `run` serves it, and ends when it has gone and left its channels. */
export const open = (
  node: Node,
  socket: TextSocket.TextSocket
): TextSocket.Handler & { readonly run: Effect.Effect<void> } => {
  const { app, limits, clock } = node
  const id = `${idPart()}.${idPart()}`
  const activityMillis = Duration.toMillis(limits.activityTimeout)
  const burst = 2 * limits.channelsPerConnection + limits.messagesPerSecond
  const allowsMessage = Bucket.make(limits.messagesPerSecond, burst)
  const allowsEvent = Bucket.make(limits.clientEventsPerSecond, limits.clientEventsPerSecond)
  const requests = Effect.runSync(Queue.dropping<Request, Cause.Done>(burst))
  let heardAt = clock.currentTimeMillisUnsafe()
  let pinged = false

  const flooded = (): void =>
    dismiss(socket, {
      code: codes.overCapacity,
      message: `This connection is past the limit messagesPerSecond of ${limits.messagesPerSecond}`
    })

  const onFrame = (frame: string | undefined): void => {
    heardAt = clock.currentTimeMillisUnsafe()
    pinged = false
    if (!allowsMessage(heardAt)) return flooded()
    const message = parse(app, limits, id, frame)
    if (message.type === "pong") return
    if (message.type === "ping") socket.send(Frames.pong)
    else if (message.type === "refused") socket.send(Frames.refusal(message, message.channel))
    else if (message.type === "event" && !allowsEvent(heardAt)) {
      const text = `Rejected a client event: past the limit clientEventsPerSecond of ${limits.clientEventsPerSecond}`
      socket.send(Frames.error({ code: codes.rejected, message: text }))
    } else if (!Queue.offerUnsafe(requests, message)) flooded()
  }

  const keepAlive = Effect.gen(function* () {
    while (!pinged) {
      const left = heardAt + activityMillis - clock.currentTimeMillisUnsafe()
      if (left <= 0) {
        pinged = true
        socket.send(Frames.ping)
      }
      yield* Effect.sleep(pinged ? limits.pongTimeout : left)
    }
    dismiss(socket, { code: codes.noPong, message: "Pong reply not received" })
  })

  socket.send(Frames.established(id, Math.ceil(activityMillis / 1000)))
  return {
    onFrame,
    onEnd: () => void Queue.endUnsafe(requests),
    run: Effect.forkScoped(keepAlive).pipe(
      Effect.andThen(serve(node, { id, send: socket.send }, requests)),
      Effect.scoped,
      Effect.tapDefect((defect) => Effect.logError("A Pusher connection broke down", defect)),
      Effect.ensuring(Effect.sync(() => socket.close(codes.reconnect, "Please reconnect")))
    )
  }
}
