/** What other packages of Foldstream use beyond the public API. Users cannot import it. */
export * as HttpHost from "./httpHost.ts"
