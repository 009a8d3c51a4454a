export * as RedisBroadcaster from "./RedisBroadcaster.ts"
