/** What one client asks of its channels. */
import { type Cause, type Clock, Effect, Exit, type Queue, Result, Scope, Stream } from "effect"
import type { PusherLimits } from "../PusherLimits.ts"
import * as Frames from "./frames.ts"
import type { Hub } from "./hub.ts"
import type { Member, Message } from "./messages.ts"
import type { Subscriber } from "./rooms.ts"
import type { App } from "./signatures.ts"
import type { Notify } from "./webhooks.ts"

const { codes } = Frames

export interface Node {
  readonly app: App
  readonly limits: PusherLimits
  readonly hub: Hub
  readonly notify: Notify
  readonly clock: Clock.Clock
}

export type Request = Extract<Message, { type: "subscribe" | "unsubscribe" | "event" }>

/** Handles requests in order. When they end, the client leaves its channels. */
export const serve = Effect.fnUntraced(function* (
  { limits, hub, notify }: Node,
  subscriber: Subscriber,
  requests: Queue.Dequeue<Request, Cause.Done>
) {
  const session = yield* Effect.scope
  const joined = new Map<string, { readonly scope: Scope.Closeable; readonly userId: string | undefined }>()

  const subscribe = Effect.fnUntraced(function* (channel: string, member: Member | undefined) {
    if (joined.has(channel)) return hub.confirm(channel, subscriber)
    if (joined.size >= limits.channelsPerConnection) {
      const message = `This connection is at the limit channelsPerConnection of ${limits.channelsPerConnection}`
      return void subscriber.send(Frames.refusal({ code: codes.overQuota, message }, channel))
    }
    const scope = yield* Scope.fork(session)
    const outcome = yield* Effect.result(Scope.provide(hub.join(channel, subscriber, member), scope))
    if (Result.isSuccess(outcome)) return void joined.set(channel, { scope, userId: member?.id })
    const { _tag, message } = outcome.failure
    const code = _tag === "LimitExceeded" ? codes.overQuota : codes.unauthorized
    subscriber.send(Frames.refusal({ code, message }, channel))
    yield* Scope.close(scope, Exit.void)
  })

  const handle = Effect.fnUntraced(function* (request: Request) {
    const { channel } = request
    if (request.type === "subscribe") return yield* subscribe(channel, request.member)
    const subscription = joined.get(channel)
    if (request.type === "unsubscribe") {
      joined.delete(channel)
      return yield* subscription ? Scope.close(subscription.scope, Exit.void) : Effect.void
    }
    const refuse = (code: number, message: string): void => void subscriber.send(Frames.error({ code, message }))
    if (!subscription) return refuse(codes.unauthorized, `Subscribe to ${channel} before sending a client event on it`)
    const [{ name, data }, { userId }] = [request, subscription]
    const sent = yield* Effect.isSuccess(
      hub.publish({ channels: [channel], name, data, except: subscriber.id, userId })
    )
    if (!sent) return refuse(codes.rejected, "The client event may be lost, as the broadcaster is unavailable")
    notify({ name: "client_event", channel, event: name, data, socket_id: subscriber.id, user_id: userId })
  })

  yield* Stream.runForEach(Stream.fromQueue(requests), handle)
})
