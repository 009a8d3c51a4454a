export * from "./broadcaster/index.ts"
export * from "./spec/index.ts"
export * from "./store/index.ts"
export * from "./transport/index.ts"
