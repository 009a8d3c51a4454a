import { Deferred, Effect, Exit } from "effect"
import { WebSocket } from "ws"

/** A third party's client, which knows nothing of Foldstream. */
export const rawClient = Effect.fnUntraced(function* (url: string, headers: Record<string, string> = {}) {
  const socket = yield* Effect.acquireRelease(
    Effect.sync(() => new WebSocket(url, { headers })),
    (socket) => Effect.sync(() => socket.terminate())
  )
  const frames: Array<string> = []
  const closed = Deferred.makeUnsafe<number>()
  socket.addEventListener("message", ({ data }) => frames.push(typeof data === "string" ? data : "(binary)"))
  socket.on("close", (code) => Deferred.doneUnsafe(closed, Exit.succeed(code)))
  yield* Effect.callback<void, Error>((resume) => {
    socket.on("open", () => resume(Effect.void))
    socket.on("error", (error) => resume(Effect.fail(error)))
  })
  return { socket, frames, closeCode: Deferred.await(closed) }
})
