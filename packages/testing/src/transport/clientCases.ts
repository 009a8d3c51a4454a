/** What a `Client.Connector` and its transports must do. */
import { Effect } from "effect"
import type { Case } from "../internal/suite.ts"
import { expectAll, type Fixture, numbered, sendAll } from "./context.ts"
import { endCases } from "./endCases.ts"
import { expectError } from "./helpers.ts"

export const clientCases: ReadonlyArray<Case<Fixture>> = [
  {
    name: "a client can publish as soon as it has connected",
    run: Effect.fnUntraced(function* ({ connect, accept }) {
      yield* sendAll((yield* connect).publish, numbered(3))
      yield* expectAll(yield* (yield* accept).transport.subscribe(), numbered(3))
    })
  },
  {
    name: "connecting to a server that has stopped fails with a ConnectionError",
    run: Effect.fnUntraced(function* ({ connect, stop }) {
      yield* stop
      yield* expectError(connect, (error) => error._tag === "ConnectionError" && error.message !== "")
    })
  },
  {
    name: "a client can connect again after it has left",
    run: Effect.fnUntraced(function* ({ pair }) {
      yield* (yield* pair).leave
      const { client, connection } = yield* pair
      yield* sendAll(connection.transport.publish, numbered(3))
      yield* expectAll(yield* client.subscribe(), numbered(3))
    })
  },
  ...endCases("client")
]
