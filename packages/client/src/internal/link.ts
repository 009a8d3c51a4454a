/** Keeps a session going: connects, says hello, and after a loss does both again. */
import { type ApiError, ClientMessage, type ServerMessage } from "#protocol"
import { Client, type ConnectionState } from "#transport"
import { Deferred, Duration, Effect, Random, Redacted, type Scope, Stream, SubscriptionRef } from "effect"
import * as Session from "./session.ts"

export interface Options {
  /** Called for every connection. `refused` is true when the server did not accept, or no longer accepts, the last. */
  readonly credentials?:
    | ((context: { readonly refused: boolean }) => Effect.Effect<string | Redacted.Redacted | undefined, unknown>)
    | undefined
  /** For connecting and being welcomed; ten seconds by default. */
  readonly connectTimeout?: Duration.Input | undefined
  /** How often to ping. A connection that stays silent for as long is given up. 15 seconds by default. */
  readonly heartbeat?: Duration.Input | undefined
  /** The longest pause between attempts to reconnect; five seconds by default. */
  readonly maxReconnectDelay?: Duration.Input | undefined
}

export interface Connected {
  readonly session: Session.Session
  readonly welcome: ServerMessage.Payloads["welcome"]
}

export interface Link {
  /** Waits for a live session. It fails once the client has given up, or been closed. */
  readonly connected: Effect.Effect<Connected, ApiError>
  readonly state: Stream.Stream<ConnectionState>
  readonly statistics: Session.Statistics
}

/** Trying again cannot help with these. */
const isFinal = ({ code }: ApiError): boolean => code === "Forbidden" || code === "InvalidInput"

export const make = Effect.fnUntraced(function* (
  url: string,
  options: Options
): Effect.fn.Return<Link, ApiError, Client.Connector | Scope.Scope> {
  const connector = yield* Client.Connector
  const state = yield* SubscriptionRef.make<ConnectionState>("connecting")
  const statistics = {
    roundTrip: undefined,
    messagesSent: 0,
    messagesReceived: 0,
    bytesSent: 0,
    bytesReceived: 0,
    reconnects: 0
  }
  const longestPause = Duration.toMillis(options.maxReconnectDelay ?? "5 seconds")
  let current = Deferred.makeUnsafe<Connected, ApiError>()
  let welcomes = 0
  let failures = 0
  let refusals = 0

  const open = Effect.gen(function* () {
    const given = yield* Effect.mapError(
      options.credentials?.({ refused: refusals > 0 }) ?? Effect.undefined,
      (cause) => Session.unavailable(`The credentials could not be had: ${String(cause)}`)
    )
    const transport = yield* Effect.mapError(connector.connect(url), ({ message }) => Session.unavailable(message))
    const session = yield* Session.make(transport, statistics)
    const credentials = Redacted.isRedacted(given) ? Redacted.value(given) : given
    const hello = session.request("hello", { version: ClientMessage.version, credentials })
    return { session, welcome: yield* Effect.catchTag(hello, "Dropped", () => session.ended) }
  }).pipe(
    Effect.timeoutOrElse({
      duration: options.connectTimeout ?? "10 seconds",
      orElse: () => Effect.fail(Session.unavailable("The server did not answer within the connectTimeout"))
    })
  )

  const live = Effect.gen(function* () {
    const connected = yield* open
    statistics.reconnects = welcomes++
    failures = refusals = 0
    yield* SubscriptionRef.set(state, "connected")
    yield* Effect.forkScoped(connected.session.keepAlive(options.heartbeat ?? "15 seconds"))
    yield* Deferred.succeed(current, connected)

    return yield* Effect.onExit(connected.session.ended, () => Effect.sync(() => (current = Deferred.makeUnsafe())))
  })

  const stop = (final: ConnectionState, error: ApiError) =>
    Effect.andThen(Deferred.fail(current, error), SubscriptionRef.set(state, final))

  yield* Effect.gen(function* () {
    while (true) {
      const error = yield* Effect.flip(Effect.scoped(live))
      const refused = error.code === "Unauthenticated"
      // Expired credentials get two fresh tries; a first connection gets one.
      const givesUp = refused ? ++refusals > (welcomes > 0 ? 2 : 1) : isFinal(error) || welcomes === 0
      if (givesUp) return yield* stop("error", error)
      if (welcomes > 0 && failures === 0) yield* SubscriptionRef.set(state, "reconnecting")
      yield* Effect.sleep((yield* Random.next) * Math.min(100 * 2 ** failures++, longestPause))
    }
  }).pipe(
    Effect.onInterrupt(() => stop("disconnected", Session.unavailable("The client has been closed"))),
    Effect.forkScoped
  )

  const connected = Effect.suspend(() => Deferred.await(current))
  yield* connected
  const isOver = (now: ConnectionState): boolean => now === "error" || now === "disconnected"
  return { connected, statistics, state: Stream.takeUntil(SubscriptionRef.changes(state), isOver) }
})
