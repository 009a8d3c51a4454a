export type { EventStoreContext, EventStoreSetup } from "./context.ts"
export { runEventStoreContractTests } from "./suite.ts"
