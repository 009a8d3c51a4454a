export type { BroadcasterLimits, BroadcasterOptions } from "./BroadcasterOptions.ts"
export * as MemoryBroadcaster from "./MemoryBroadcaster.ts"
export * as Relay from "./Relay.ts"
