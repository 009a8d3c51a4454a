export * as Flow from "./Flow.ts"
export * as FlowRun from "./FlowRun.ts"
export * as FlowStorage from "./FlowStorage.ts"
