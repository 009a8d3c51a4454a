/** The bounds of a Pusher endpoint. Where Pusher has the same one, the default is Pusher's. */
import type { Duration } from "effect"

/** What the endpoint accepts. Past a limit a client gets the protocol's own error. */
export interface PusherLimits {
  /** One event's data. */
  readonly eventBytes: number
  /** A presence member's `channel_data`. */
  readonly memberBytes: number
  readonly membersPerChannel: number
  readonly channelsPerEvent: number
  readonly eventsPerBatch: number
  /** On one node. */
  readonly connections: number
  readonly channelsPerConnection: number
  /** From one connection. Those past it are refused. */
  readonly clientEventsPerSecond: number
  /** From one connection, after a burst that can leave and join every channel. Past it the connection is closed. */
  readonly messagesPerSecond: number
  /** Waiting for one connection. Past it the connection is closed. */
  readonly unsentBytes: number
  /** Silence after which either end sends a ping. */
  readonly activityTimeout: Duration.Input
  readonly pongTimeout: Duration.Input
}

export const defaultPusherLimits: PusherLimits = {
  eventBytes: 10_240,
  memberBytes: 1024,
  membersPerChannel: 100,
  channelsPerEvent: 100,
  eventsPerBatch: 10,
  connections: 10_000,
  channelsPerConnection: 256,
  clientEventsPerSecond: 10,
  messagesPerSecond: 100,
  unsentBytes: 8 * 1024 * 1024,
  activityTimeout: "120 seconds",
  pongTimeout: "30 seconds"
}
