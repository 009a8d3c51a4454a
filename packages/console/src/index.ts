export * as WebConsole from "./WebConsole.ts"
