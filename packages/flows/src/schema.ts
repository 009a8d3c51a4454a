export * as FlowRun from "./FlowRun.ts"
