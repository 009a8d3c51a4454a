/** What the Node and Bun servers have in common. */
import { Connection, type Listener, type Server, ServerStartError } from "#transport"
import { type Effect, Predicate, type Scope } from "effect"
import type { HttpServerRequest } from "effect/http"

export interface Address {
  readonly host: string
  readonly port: number
}

/** What a socket server needs of whoever takes its connections. */
export type Gate = Pick<Listener.Listener, "refusal" | "accept">

/** Listens until the scope closes, and gives the port that it got. */
export type Listen = (
  listener: Listener.Listener,
  options: Address & Listener.Limits
) => Effect.Effect<number, ServerStartError, Scope.Scope>

/** Takes over a request to the application's server until its socket closes. False if it is no WebSocket handshake. */
export type Upgrade = (
  request: HttpServerRequest.HttpServerRequest,
  metadata: Server.ConnectionMetadata
) => Effect.Effect<boolean>

export const frameBytesOf = (limits: Listener.Limits): number => limits.frameBytes ?? Connection.defaultFrameBytes

export const upgradeRequiredText = "This address takes WebSocket connections only"

export const authorityOf = ({ host, port }: Address): string => `${host.includes(":") ? `[${host}]` : host}:${port}`

export const listenError = (address: Address, cause: unknown): ServerStartError => {
  const reason =
    Predicate.hasProperty(cause, "code") && cause.code === "EADDRINUSE"
      ? `port ${address.port} is already in use. Stop what is using it, or choose another port.`
      : cause instanceof Error
        ? cause.message
        : String(cause)
  return new ServerStartError({ message: `Cannot listen on ${authorityOf(address)}: ${reason}` })
}
