/** The Pusher Channels protocol and HTTP API, on the application's router. docs/pusher.md describes them. */
import { Broadcaster, type InvalidInput, type LimitExceeded, type StoreError } from "#core"
import { TextSocket } from "#websocket/internal"
import { Clock, Effect, FiberSet, Layer } from "effect"
import { HttpRouter } from "effect/http"
import * as Api from "./internal/api.ts"
import { codes } from "./internal/frames.ts"
import * as Hub from "./internal/hub.ts"
import { problemWithUrl } from "./internal/messages.ts"
import * as Reporter from "./internal/reporter.ts"
import * as Session from "./internal/session.ts"
import * as Settings from "./internal/settings.ts"
import type { App } from "./internal/signatures.ts"
import * as Triggers from "./internal/triggers.ts"
import type { WebhookOptions } from "./internal/webhooks.ts"
import type { PusherLimits } from "./PusherLimits.ts"

export type { WebhookOptions } from "./internal/webhooks.ts"

/** One application. Give every node the same. */
export interface Options extends App {
  readonly webhook?: WebhookOptions | undefined
  readonly limits?: Partial<PusherLimits> | undefined
}

const ignored: TextSocket.Handler = { onFrame: () => {}, onEnd: () => {} }

const serve = Effect.fnUntraced(function* (app: Options) {
  const limits = yield* Settings.limitsOf(app.id, app.limits)
  const problem = Settings.problemWith(app, app.webhook?.url)
  if (problem) return yield* problem
  const notify = app.webhook ? yield* Reporter.make(app, app.webhook) : () => {}
  const hub = yield* Hub.make(app.id, limits)
  const node = { app, limits, hub, notify, clock: yield* Clock.Clock }
  const fork = yield* FiberSet.makeRuntime()
  const full = { code: codes.overCapacity, message: `The server is at the limit connections of ${limits.connections}` }
  let connections = 0

  const onOpen = (socket: TextSocket.TextSocket): TextSocket.Handler => {
    const refusal =
      problemWithUrl(app, socket.metadata.url ?? "") ?? (connections < limits.connections ? undefined : full)
    if (refusal) {
      Session.dismiss(socket, refusal)
      return ignored
    }
    const session = Session.open(node, socket)
    connections++
    fork(session.run).addObserver(() => connections--)
    return session
  }

  const closeCodes = { shutdown: codes.reconnect, overflow: codes.overCapacity }
  yield* TextSocket.route({ path: "/app/:key", limits: { unsentBytes: limits.unsentBytes }, closeCodes }, onOpen)
  const router = yield* HttpRouter.HttpRouter
  const api = Api.make(app, limits, hub)
  // A wildcard, as a channel's name may be longer than the router lets a parameter be.
  for (const method of ["GET", "POST"] as const) yield* router.add(method, "/apps/:id/*", api)
})

/** Serves clients at `/app/{key}` and server libraries at `/apps/{id}/...`. Nodes that share a broadcaster act as one. */
export const layer = (
  options: Options
): Layer.Layer<never, InvalidInput | LimitExceeded, Broadcaster | HttpRouter.HttpRouter> =>
  Layer.effectDiscard(serve(options))

/** An event for the subscribers of some channels. */
export interface Trigger {
  readonly channels: ReadonlyArray<string>
  readonly name: string
  /** A string goes as it is, and anything else as JSON. */
  readonly data: unknown
  /** The connection that is not to get it. */
  readonly socketId?: string | undefined
}

/** Publishes as the HTTP API does, from any process that shares the broadcaster. */
export const trigger = Effect.fnUntraced(function* (
  app: Pick<Options, "id" | "limits">,
  { channels, name, data: given, socketId }: Trigger
): Effect.fn.Return<void, InvalidInput | LimitExceeded | StoreError, Broadcaster> {
  const limits = yield* Settings.limitsOf(app.id, app.limits)
  const data = Triggers.toText(given)
  if (data === undefined) return yield* Triggers.invalid("data", "it cannot be written as JSON")
  const event = { channels, name, data, except: socketId }
  const problem = Triggers.problemWith(limits, event)
  if (problem) return yield* problem
  yield* Triggers.publish(yield* Broadcaster, app.id, event)
})
