import { Broadcaster, Channel } from "#core"
import { Clock, Effect } from "effect"
import { UploadProgress } from "../Attachment.ts"
import type { Engine } from "./engine.ts"
import type { Upload } from "./records.ts"

const pauseMillis = 250

/** Publishes how many bytes are in: four times a second at most, and at the last. It never fails an upload. */
export const reporter = (
  { broadcaster }: Engine,
  { id, owner, length }: Upload
): ((received: number, size?: number) => Effect.Effect<void>) => {
  if (broadcaster === undefined) return () => Effect.void
  let last = -Infinity
  return (received, size = length) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => {
      if (now - last < pauseMillis && received !== size) return Effect.void
      last = now
      return Channel.publish(UploadProgress, owner, { id, received, size: size ?? null }).pipe(
        Effect.provideService(Broadcaster, broadcaster),
        Effect.timeout("1 second"),
        Effect.ignore({ log: "Debug" })
      )
    })
}
