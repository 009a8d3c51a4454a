export * as WebSocketConnector from "./WebSocketConnector.ts"
