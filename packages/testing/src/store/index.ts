export type { EventStoreContext, EventStoreSetup } from "./context.ts"
