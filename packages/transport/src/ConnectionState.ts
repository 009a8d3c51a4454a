/** Where a connection is in its life. "disconnected" (an orderly end) and "error" are final. */
export type ConnectionState = "connecting" | "connected" | "reconnecting" | "disconnected" | "error"
