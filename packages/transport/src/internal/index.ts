/** What other packages of Foldstream use beyond the public API. Users cannot import it. */
export { untilOpen } from "./connect.ts"
export * as HttpHost from "./httpHost.ts"
