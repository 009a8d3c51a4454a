export * as WebSocketAcceptor from "./WebSocketAcceptor.ts"
export * as WebSocketConnector from "./WebSocketConnector.ts"
