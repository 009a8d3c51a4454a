export * from "./store/index.ts"
export * from "./transport/index.ts"
