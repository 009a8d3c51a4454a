/** What an adapter gives to the transport suites, and the fixtures that the cases build from it. */
import { type Client, type ConnectionError, makeTransportMessage, type Server } from "#transport"
import type { ServerStartError, TransportMessage } from "#transport"
import { Effect, Option, type Scope, Stream } from "effect"
import { assert } from "vitest"
import { closable } from "../internal/scopes.ts"

/** A started server and a way to reach it. The cases that need an optional part pass trivially without it. */
export interface TransportContext {
  readonly server: Server.Transport
  /** Connects a new client to `server`. */
  readonly connect: Effect.Effect<Client.Transport, ConnectionError, Scope.Scope>
  /** Starts a second server on the address of the first, where addresses can clash. */
  readonly startOnSameAddress?: Effect.Effect<unknown, ServerStartError, Scope.Scope> | undefined
  /** Connects a client that sends text as it is, where frames are JSON as on the WebSocket. Gives its `send`. */
  readonly connectRaw?: Effect.Effect<(frame: string) => void, unknown, Scope.Scope> | undefined
}

/** Starts a fresh server for one case. Closing the scope must stop it. */
export type TransportSetup = () => Effect.Effect<TransportContext, unknown, Scope.Scope>

/** Both ends of one connection. */
export interface Pair {
  readonly client: Client.Transport
  readonly connection: Server.ClientConnection
  /** Closes the client's scope. */
  readonly leave: Effect.Effect<void>
}

export interface Fixture extends TransportContext {
  /** Closes the server's scope. */
  readonly stop: Effect.Effect<void>
  /** The server's next connection. */
  readonly accept: Effect.Effect<Server.ClientConnection, unknown>
  readonly pair: Effect.Effect<Pair, unknown, Scope.Scope>
}

/** Reads a stream one element at a time, keeping it open in between. Fails once the stream has ended. */
export const reader = <A>(stream: Stream.Stream<A>): Effect.Effect<Effect.Effect<A, unknown>, never, Scope.Scope> =>
  Effect.map(Stream.toPull(Stream.rechunk(stream, 1)), (pull) =>
    Effect.mapBoth(pull, { onSuccess: ([first]) => first, onFailure: () => new Error("The stream ended early") })
  )

export const makeFixture = (setup: TransportSetup): Effect.Effect<Fixture, unknown, Scope.Scope> =>
  Effect.gen(function* () {
    const [context, stop] = yield* closable(Effect.suspend(setup))
    const accept = yield* reader(context.server.connections)
    const pair = Effect.gen(function* () {
      const [client, leave] = yield* closable(context.connect)
      return { client, leave, connection: yield* accept }
    })
    return { ...context, stop, accept, pair }
  })

/** Messages with the ids `${type}-0`, `${type}-1` and so on. */
export const numbered = (count: number, type: string = "test", payload: string = ""): Array<TransportMessage> =>
  Array.from({ length: count }, (_, index) => makeTransportMessage(`${type}-${index}`, type, payload))

const endMarker = makeTransportMessage("end", "end", "")

/** Sends the messages and an end marker, which lets a reader prove that nothing else came without waiting for it. */
export const sendAll = <E>(
  send: (message: TransportMessage) => Effect.Effect<void, E>,
  messages: ReadonlyArray<TransportMessage>
): Effect.Effect<void, E> => Effect.forEach([...messages, endMarker], (message) => send(message), { discard: true })

export const isEnd = (message: TransportMessage): boolean => message.type === endMarker.type

/** Asserts that exactly these messages come before the end marker. */
export const expectAll = (
  stream: Stream.Stream<TransportMessage>,
  expected: ReadonlyArray<TransportMessage>
): Effect.Effect<void> =>
  Effect.map(Stream.runCollect(Stream.takeUntil(stream, isEnd)), (received) => {
    const wanted = [...expected, endMarker]
    assert.deepEqual(idsOf(received), idsOf(wanted), "the ids of the messages received")
    for (const [index, { id, type, payload, metadata }] of received.entries()) {
      // Not `deepEqual`, which would print megabytes.
      assert.isTrue(payload === wanted[index]?.payload, `the payload of ${id} is unchanged`)
      assert.deepEqual({ type, metadata }, { type: wanted[index]?.type, metadata: wanted[index]?.metadata })
    }
  })

const idsOf = (messages: ReadonlyArray<TransportMessage>): Array<string> => messages.map(({ id }) => id)

/** Waits for the state stream to end, and asserts that it ends as "disconnected". */
export const expectDisconnected = (transport: Client.Transport): Effect.Effect<void> =>
  Effect.map(Stream.runLast(transport.connectionState), (last) =>
    assert.strictEqual(Option.getOrUndefined(last), "disconnected", "the final state")
  )
