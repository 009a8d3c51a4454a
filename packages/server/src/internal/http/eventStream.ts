/** One stream as plain server-sent events, which a browser's EventSource follows and resumes by itself. */
import type { Principal } from "#core"
import { type ApiError, RemoteCursor, toProblem } from "#protocol"
import { Effect, type Scope, Stream } from "effect"
import { HttpServerResponse } from "effect/http"
import type { Gateway } from "../gateway.ts"
import { expiry } from "../guard.ts"
import type { Outgoing } from "../outgoing.ts"
import { headers } from "./responses.ts"

const format = (events: ReadonlyArray<Outgoing>): string =>
  events.map(({ cursor, text }) => `id: ${cursor}\ndata: ${text}\n\n`).join("")

export const eventStream = Effect.fnUntraced(function* (
  gateway: Gateway,
  principal: Principal,
  stream: string,
  after: string | undefined
): Effect.fn.Return<HttpServerResponse.HttpServerResponse, ApiError, Scope.Scope> {
  const feed = yield* gateway.subscribe(principal, { streams: [stream] }, after)
  // Read before the headers go out, so that a lost cursor gets a status that stops an EventSource.
  const first = yield* feed.take
  const next = Effect.flatMap(Effect.timeoutOption(feed.available, gateway.limits.heartbeat), (ready) =>
    ready._tag === "Some" ? Effect.map(feed.take, ({ events }) => format(events)) : Effect.succeed(": ping\n\n")
  )
  // An id with no data moves the reader's Last-Event-ID, so that it resumes rightly even before its first event.
  const opening = `retry: 1000\n\n${format(first.events)}${after === "now" ? `id: ${RemoteCursor.format(first.through)}\n\n` : ""}`
  const body = Stream.concat(Stream.succeed(opening), Stream.fromEffectRepeat(next)).pipe(
    Stream.filter((text) => text !== ""),
    Stream.interruptWhen(Effect.raceFirst(expiry(principal), gateway.admission.drained.await)),
    Stream.catch((error) => Stream.succeed(`event: problem\ndata: ${JSON.stringify(toProblem(error))}\n\n`)),
    Stream.encodeText
  )
  return HttpServerResponse.stream(body, {
    contentType: "text/event-stream",
    headers: { ...headers, "x-accel-buffering": "no" }
  })
})
