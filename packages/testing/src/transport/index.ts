export * from "./helpers.ts"
export * from "./MockTransport.ts"
export * from "./suites.ts"
export type { TransportContext, TransportSetup } from "./context.ts"
