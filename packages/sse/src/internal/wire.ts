/** The names that both ends use. docs/transports.md describes them. */
export const connectionHeader = "foldstream-connection"
export const sequenceHeader = "foldstream-sequence"
export const closeHeader = "foldstream-close"

/** How long the other end has to take its last bytes. The timers are native, since a TestClock moves no bytes. */
export const graceMillis = { orderly: 30_000, otherwise: 1000 } as const
