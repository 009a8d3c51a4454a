export * as SseConnector from "./SseConnector.ts"
