/** A socket of Bun's server as a link. Typed here, so that users need not install Bun's types. */
import type { Connection } from "#transport"
import { closeCodes, closeText } from "./closing.ts"

export interface BunSocket {
  readonly readyState: number
  /** Bytes sent, or -1 if queued, or 0 if dropped. */
  sendText(data: string): number
  /** Makes one write of what the callback sends. */
  cork(send: () => void): unknown
  getBufferedAmount(): number
  close(code: number, reason: string): void
  /** Absent from older versions of Bun. */
  pause?(): unknown
  resume?(): unknown
}

const OPEN = 1

const send = (ws: BunSocket, frame: string): void => {
  if (ws.sendText(frame) === 0 && ws.readyState === OPEN) {
    throw new Error("unsent messages were over Bun's backpressureLimit")
  }
}

export const linkOf = (ws: BunSocket): Connection.Link => ({
  send: (frame) => send(ws, frame),
  sendAll: (frames) => void ws.cork(() => frames.forEach((frame) => send(ws, frame))),
  unsentBytes: () => ws.getBufferedAmount(),
  close: (reason, message, code = closeCodes[reason]) => ws.close(code, closeText(message)),
  flow: ws.pause && ws.resume && { pause: () => void ws.pause?.(), resume: () => void ws.resume?.() }
})
