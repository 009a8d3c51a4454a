/** The connecting side of the transport contract. */
import { Context, type Effect, type Scope, type Stream } from "effect"
import type { ConnectionState } from "./ConnectionState.ts"
import type { ConnectionError, TransportError } from "./Errors.ts"
import type { TransportMessage } from "./TransportMessage.ts"

/** One end of a connection. A server holds one for each of its clients too. */
export interface Transport {
  /** The current state, then each change. Ends after the final one. */
  readonly connectionState: Stream.Stream<ConnectionState>
  /** Sends one message, first waiting while the other end is behind. Success is not a receipt. */
  readonly publish: (message: TransportMessage) => Effect.Effect<void, TransportError>
  /**
   * Every matching message from now on, in order, until the connection ends. The first subscription also gets those
   * that came before it. Run the stream: unread messages hold the connection up.
   */
  readonly subscribe: (
    filter?: (message: TransportMessage) => boolean
  ) => Effect.Effect<Stream.Stream<TransportMessage>, TransportError>
}

/** Opens connections, each of which lasts as long as its scope. */
export class Connector extends Context.Service<
  Connector,
  { readonly connect: (url: string) => Effect.Effect<Transport, ConnectionError, Scope.Scope> }
>()("foldstream/transport/Connector") {}
