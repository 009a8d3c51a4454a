export * as PostgresBroadcaster from "./PostgresBroadcaster.ts"
