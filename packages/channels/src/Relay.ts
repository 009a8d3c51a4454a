/** A broadcaster on any system that can pass text to every node. Channels, buffers and presence are added here. */
import { type Broadcaster, type InvalidInput, StoreError } from "#core"
import { Deferred, Effect, Result, Schema, Scope } from "effect"
import type { BroadcasterOptions } from "./BroadcasterOptions.ts"
import * as Gossip from "./internal/gossip.ts"
import * as Hub from "./internal/hub.ts"
import * as Outbox from "./internal/outbox.ts"
import * as Reports from "./internal/reports.ts"
import * as Roster from "./internal/roster.ts"
import * as Service from "./internal/service.ts"
import * as Settings from "./internal/settings.ts"

/** What a relay tells its node. */
export interface Listener {
  readonly onFrame: (frame: string) => void
  /** Frames arrive from now on. It is called again after each reconnection. */
  readonly onListen: () => void
  /** The connection is lost, or could not be made. The relay keeps trying. */
  readonly onError: (error: StoreError) => void
}

/** What an adapter supplies. */
export interface Relay {
  /** Passes a frame, whole and at most once, to every listener, this node's too. It must not wait for ever. */
  readonly send: (frame: string) => Effect.Effect<void, StoreError>
  readonly listen: (listener: Listener) => Effect.Effect<void, never, Scope.Scope>
}

/** No channel of a user's has a NUL in its name. */
const presenceChannel = "\0presence"

const decodeFrame = Schema.decodeUnknownResult(
  Schema.fromJsonString(Schema.Array(Schema.Tuple([Schema.String, Schema.String])))
)

/** Starts one node. It returns once the relay listens, and fails if the first attempt at that does. */
export const toBroadcaster = Effect.fnUntraced(function* (
  relay: Relay,
  options: BroadcasterOptions = {}
): Effect.fn.Return<Broadcaster["Service"], InvalidInput | StoreError, Scope.Scope> {
  const settings = yield* Settings.make(options)
  const report = yield* Reports.make
  const hub = Hub.make(settings, report)
  const roster = Roster.make(settings)
  // Made first, so that it closes last: the goodbye of presence needs the connection.
  const connection = yield* Scope.fork(yield* Effect.scope)
  const send = yield* Outbox.make(relay.send, settings)
  // With an outbox of its own, so that a flood of messages cannot hold up the heartbeats.
  const sendNote = yield* Outbox.make(relay.send, settings)
  const gossip = yield* Gossip.make(roster, (note) => sendNote(presenceChannel, note), settings, report)
  const listening = Deferred.makeUnsafe<void, StoreError>()

  yield* relay
    .listen({
      onFrame: (frame) => {
        const messages = decodeFrame(frame)
        if (Result.isFailure(messages))
          return report("unreadable", () => "The broadcaster got a frame that is not its own")
        for (const [channel, payload] of messages.success) {
          if (channel === presenceChannel) gossip.hear(payload)
          else hub.deliver(channel, payload)
        }
      },
      onListen: () => {
        gossip.resync()
        Deferred.doneUnsafe(listening, Effect.void)
      },
      onError: (error) => {
        if (Deferred.doneUnsafe(listening, Effect.fail(error))) return
        report("disconnected", () => `Broadcasts are lost until the connection is back. ${error.message}`)
      }
    })
    .pipe(Scope.provide(connection))
  yield* Effect.timeoutOrElse(Deferred.await(listening), {
    duration: "30 seconds",
    orElse: () =>
      Effect.fail(new StoreError({ reason: "Unavailable", message: "The broadcaster could not listen in 30 seconds" }))
  })
  return Service.make(settings, hub, roster, send, gossip.record)
})

/** A relay within this process, for tests of several nodes. */
export const inMemory = (): Relay => {
  const listeners = new Set<Listener>()
  return {
    send: (frame) => Effect.sync(() => listeners.forEach((listener) => listener.onFrame(frame))),
    listen: (listener) =>
      Effect.acquireRelease(
        Effect.sync(() => listeners.add(listener)),
        () => Effect.sync(() => listeners.delete(listener))
      ).pipe(Effect.map(listener.onListen))
  }
}
