/** The HTTP API: events, batches, and what there is to know of channels and their users. */
import { Effect, Schema } from "effect"
import type { HttpServerRequest, HttpServerResponse } from "effect/http"
import type { PusherLimits } from "../PusherLimits.ts"
import { answer, authenticate, type Call, refusal, refuse, type Refused } from "./http.ts"
import type { Hub } from "./hub.ts"
import { longestEvent } from "./messages.ts"
import * as Names from "./names.ts"
import type { App } from "./signatures.ts"
import { problemWith, type Trigger } from "./triggers.ts"

const text = Schema.optional(Schema.NullOr(Schema.String))
const common = { name: Schema.String, data: Schema.String, socket_id: text, info: text }
const Single = Schema.Struct({ ...common, channel: text, channels: Schema.optional(Schema.Array(Schema.String)) })
const Batch = Schema.Struct({ batch: Schema.Array(Schema.Struct({ ...common, channel: Schema.String })) })

const decoder = <A>(schema: Schema.Codec<A, unknown>) => {
  const decode = Schema.decodeUnknownEffect(Schema.fromJsonString(schema))
  return (body: string) => Effect.mapError(decode(body), ({ message }) => refuse(400, `Invalid body: ${message}`))
}
const decodeSingle = decoder(Single)
const decodeBatch = decoder(Batch)

const attributes = (info: string | null | undefined): Effect.Effect<ReadonlyArray<string>, Refused> => {
  const names = info ? info.split(",").map((name) => name.trim()) : []
  return names.every((name) => name === "user_count" || name === "subscription_count")
    ? Effect.succeed(names)
    : Effect.fail(refuse(400, "Invalid info: expected user_count, subscription_count or both"))
}

const presenceOnly = (what: string): Refused => refuse(400, `${what} is only for presence channels`)

export const make = (
  app: App,
  limits: PusherLimits,
  hub: Hub
): ((request: HttpServerRequest.HttpServerRequest) => Effect.Effect<HttpServerResponse.HttpServerResponse>) => {
  const maxBytes = limits.eventsPerBatch * longestEvent(limits) + limits.channelsPerEvent * 256

  const describe = (channel: string, wanted: ReadonlyArray<string>) =>
    Effect.map(hub.count(channel), ({ members, connections }) => ({
      ...(wanted.includes("user_count") && Names.kindOf(channel) === "presence" && { user_count: members }),
      ...(wanted.includes("subscription_count") && { subscription_count: connections })
    }))
  const describeAll = (channels: ReadonlyArray<string>, wanted: ReadonlyArray<string>) =>
    Effect.forEach(channels, (channel) =>
      Effect.map(describe(channel, wanted), (info) => [channel, info] as const)
    ).pipe(Effect.map((entries) => ({ channels: Object.fromEntries(entries) })))

  /** All are checked before any is sent. */
  const publish = Effect.fnUntraced(function* (triggers: ReadonlyArray<Trigger>) {
    for (const trigger of triggers) {
      const problem = problemWith(limits, trigger)
      if (problem) return yield* refuse(problem._tag === "LimitExceeded" ? 413 : 400, problem.message)
    }
    yield* Effect.forEach(triggers, hub.publish, { discard: true }).pipe(
      Effect.tapError((error) => Effect.logWarning("Cannot publish a Pusher event", error)),
      Effect.mapError((error) =>
        error._tag === "LimitExceeded" ? refuse(413, error.message) : refuse(503, "The broadcaster is unavailable")
      )
    )
  })

  const events = Effect.fnUntraced(function* (body: string) {
    const { name, data, socket_id, info, channel, channels = channel ? [channel] : [] } = yield* decodeSingle(body)
    const wanted = yield* attributes(info)
    yield* publish([{ channels, name, data, except: socket_id ?? undefined }])
    return wanted.length === 0 ? {} : yield* describeAll(channels, wanted)
  })

  const batchEvents = Effect.fnUntraced(function* (body: string) {
    const { batch } = yield* decodeBatch(body)
    if (batch.length > limits.eventsPerBatch) {
      return yield* refuse(400, `The batch is past the limit eventsPerBatch of ${limits.eventsPerBatch}`)
    }
    const wanted = yield* Effect.forEach(batch, ({ info }) => attributes(info))
    yield* publish(
      batch.map(({ channel, name, data, socket_id }) => ({
        channels: [channel],
        name,
        data,
        except: socket_id ?? undefined
      }))
    )
    if (wanted.flat().length === 0) return {}
    return { batch: yield* Effect.forEach(batch, ({ channel }, n) => describe(channel, wanted[n]!)) }
  })

  const route = Effect.fnUntraced(function* ({ method, path, query, body }: Call): Effect.fn.Return<object, Refused> {
    const [resource, channel] = path
    const endpoint = [method, resource, ...(channel === undefined ? [] : ["*"]), ...path.slice(2)].join(" ")
    if (endpoint === "POST events") return yield* events(body)
    if (endpoint === "POST batch_events") return yield* batchEvents(body)
    const wanted = yield* attributes(query.get("info"))
    if (endpoint === "GET channels") {
      const prefix = query.get("filter_by_prefix") ?? ""
      if (wanted.includes("user_count") && Names.kindOf(prefix) !== "presence") return yield* presenceOnly("user_count")
      return yield* describeAll(yield* hub.channels(prefix), wanted)
    }
    if (channel === undefined || (endpoint !== "GET channels *" && endpoint !== "GET channels * users")) {
      return yield* refuse(404, "This server has no such endpoint")
    }
    if (!Names.isChannel(channel)) return yield* refuse(400, `Invalid channel: ${Names.channelRule}`)
    const isPresence = Names.kindOf(channel) === "presence"
    if (endpoint === "GET channels * users") {
      if (!isPresence) return yield* presenceOnly("The list of users")
      return { users: (yield* hub.members(channel)).map(({ id }) => ({ id })) }
    }
    if (wanted.includes("user_count") && !isPresence) return yield* presenceOnly("user_count")
    return { occupied: (yield* hub.count(channel)).connections > 0, ...(yield* describe(channel, wanted)) }
  })

  return (request) =>
    authenticate(app, request, maxBytes).pipe(
      Effect.flatMap(route),
      Effect.match({ onSuccess: answer, onFailure: refusal })
    )
}
