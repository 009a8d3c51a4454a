/** The accepting side of the transport contract. */
import { Context, type Effect, type Scope, type Stream } from "effect"
import type * as Client from "./Client.ts"
import type { ServerStartError, TransportError } from "./Errors.ts"
import type { TransportMessage } from "./TransportMessage.ts"

/** What the adapter knows of the request that opened a connection. */
export interface ConnectionMetadata {
  /** Names are in lower case. */
  readonly headers?: Readonly<Record<string, string>> | undefined
  /** The path and query. */
  readonly url?: string | undefined
  readonly remoteAddress?: string | undefined
  readonly [key: string]: unknown
}

/** One client, as its server sees it. */
export interface ClientConnection {
  readonly clientId: string
  readonly transport: Client.Transport
  readonly connectedAt: Date
  readonly metadata: ConnectionMetadata
  /** The largest frame that this connection takes, if the adapter tells. */
  readonly maxFrameBytes?: number | undefined
  /** Ends this connection after what was published to it. A third party's adapter may lack it. */
  readonly close?: Effect.Effect<void> | undefined
}

/** A started server. */
export interface Transport {
  /** Each connection once, including those that came before the stream was run. Ends when the server stops. */
  readonly connections: Stream.Stream<ClientConnection>
  /** Sends to every open connection and waits for none. One that is too far behind is closed. */
  readonly broadcast: (message: TransportMessage) => Effect.Effect<void, TransportError>
}

/** Starts a server, which lasts as long as its scope. */
export class Acceptor extends Context.Service<
  Acceptor,
  { readonly start: () => Effect.Effect<Transport, ServerStartError, Scope.Scope> }
>()("foldstream/transport/Acceptor") {}
