export * as PusherBridge from "./PusherBridge.ts"
export * from "./PusherLimits.ts"
export * as PusherServer from "./PusherServer.ts"
