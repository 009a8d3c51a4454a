export type { BroadcasterContext, BroadcasterSetup } from "./context.ts"
export { runBroadcasterContractTests } from "./suite.ts"
