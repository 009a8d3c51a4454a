/** How the end of a connection is said on the wire. */
import type { Connection } from "#transport"

export const closeCodes: Record<Connection.CloseReason, number> = {
  done: 1000,
  shutdown: 1001,
  overflow: 1008,
  "frame-too-large": 1009,
  failed: 1011
}

/** A close frame has room for 123 bytes of text. */
export const closeText = (message: string): string => message.replace(/[^ -~]/g, "?").slice(0, 123)

/** The failure that a close code reports, if any. 1005 is a close frame without a code. */
export const failureOf = (code: number, text = ""): string | undefined => {
  if (code === 1000 || code === 1001 || code === 1005) return undefined
  const meaning = text || (code === 1009 ? "a frame was over the limit frameBytes" : "the link was lost")
  return `${meaning} (close code ${code})`
}

/** How long a client has to take its last bytes, when the server stops or gives up on it. */
const graceMillis = 1000

/** Runs `cut` once the grace is over, unless cancelled. The timer is native, since a TestClock moves no bytes. */
export const afterGrace = (cut: () => void): (() => void) => {
  const timer = setTimeout(cut, graceMillis)
  return () => clearTimeout(timer)
}
