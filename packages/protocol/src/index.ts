export * from "./ApiError.ts"
export * as ClientMessage from "./ClientMessage.ts"
export * as RemoteCursor from "./RemoteCursor.ts"
export * as ServerMessage from "./ServerMessage.ts"
