export * as PusherBridge from "./PusherBridge.ts"
export type { PusherLimits } from "./PusherLimits.ts"
export * as PusherServer from "./PusherServer.ts"
