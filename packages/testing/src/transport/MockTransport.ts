/** A transport whose other end is the test. */
import { type Client, Connection, type TransportMessage } from "#transport"
import { Effect } from "effect"

/** A connected `Client.Transport`, with the controls of its other end. */
export interface MockTransport extends Client.Transport {
  /** What has been published so far. */
  readonly published: Effect.Effect<ReadonlyArray<TransportMessage>>
  /** Delivers a message to the subscriptions. */
  readonly receive: (message: TransportMessage) => Effect.Effect<void>
  /** Ends the connection: in the state "error" if given a failure, otherwise "disconnected". */
  readonly disconnect: (failure?: string) => Effect.Effect<void>
}

/** Makes a `MockTransport`. */
export const makeMockTransport = (): Effect.Effect<MockTransport> =>
  Effect.map(Effect.context(), (context) => {
    const published: Array<TransportMessage> = []
    const link: Connection.Link = {
      send: (frame) => void published.push(JSON.parse(frame)),
      unsentBytes: () => 0,
      close: () => {}
    }
    const connection = Connection.makeUnsafe(link, { side: "client", context })
    return {
      ...connection.transport,
      published: Effect.sync(() => [...published]),
      receive: (message) => Effect.sync(() => connection.receive(JSON.stringify(message))),
      disconnect: (failure) => Effect.sync(() => connection.ended(failure))
    }
  })
