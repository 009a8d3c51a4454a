export * as SseAcceptor from "./SseAcceptor.ts"
export * as SseConnector from "./SseConnector.ts"
