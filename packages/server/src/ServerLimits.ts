import type { Duration } from "effect"

/** What a server accepts. Past a limit the answer is a quick error that names it. */
export interface ServerLimits {
  /** An HTTP request's body. A transport has its own limit for a frame. */
  readonly bodyBytes: number
  /** Authenticated connections. One more is told to come back later. */
  readonly connections: number
  /** Connections that have yet to be authenticated. One more ends the oldest, so idle ones cannot keep others out. */
  readonly unauthenticated: number
  /** Subscriptions, watches and channels' streams on one connection. */
  readonly subscriptions: number
  /** The characters of a channel's messages that wait for one slow listener, past which it loses the oldest. */
  readonly channelBuffer: number
  /** Commands, reads and publishes in flight on one connection. */
  readonly requests: number
  /** Commands and reads that the server works on at once. */
  readonly concurrency: number
  /** Those that wait for their turn. Any more are shed with 503. */
  readonly queue: number
  /** Requests that one principal may make of one node in a window. There is no such limit by default. */
  readonly rate: { readonly limit: number; readonly window: Duration.Input } | undefined
  /** How long a command or a read may take, its wait in the queue included. `authenticate` and a body have as long. */
  readonly requestTimeout: Duration.Input
  /** How long a new connection has to introduce itself. */
  readonly helloTimeout: Duration.Input
  /** A connection that is silent for this long is pinged, and closed if it stays silent for as long again. */
  readonly heartbeat: Duration.Input
  /** How long a shutdown waits for the requests in flight. */
  readonly drainTimeout: Duration.Input
}

export const defaultServerLimits: ServerLimits = {
  bodyBytes: 4 * 1024 * 1024,
  connections: 50_000,
  unauthenticated: 4096,
  subscriptions: 256,
  channelBuffer: 512 * 1024,
  requests: 256,
  concurrency: 1024,
  queue: 4096,
  rate: undefined,
  requestTimeout: "30 seconds",
  helloTimeout: "10 seconds",
  heartbeat: "20 seconds",
  drainTimeout: "10 seconds"
}
