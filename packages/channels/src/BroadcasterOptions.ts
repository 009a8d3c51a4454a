import type { Duration } from "effect"

/** Past a limit the answer is an error that names it. */
export interface BroadcasterLimits {
  /** One message's payload, as UTF-8; 1 MiB by default. */
  readonly messageBytes?: number | undefined
  /** A channel's name or a member's id; 1,024 by default. */
  readonly nameBytes?: number | undefined
  /** A member's data; 16 KiB by default. */
  readonly memberBytes?: number | undefined
  /** A subscriber's unread messages; 4,096 by default. */
  readonly bufferMessages?: number | undefined
  /** The characters in a subscriber's unread messages, and in those that wait to be sent; 8 Mi by default. */
  readonly bufferLength?: number | undefined
  /** Open calls of `join` on one node; 200,000 by default. */
  readonly joins?: number | undefined
}

/** What every broadcaster takes. */
export interface BroadcasterOptions {
  readonly limits?: BroadcasterLimits | undefined
  /** How often a node vouches for its members; 3 seconds by default. After four are missed, they are cleared. */
  readonly heartbeat?: Duration.Input | undefined
}
