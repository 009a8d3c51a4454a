/** What a client can ask for, whichever way it came in. The protocol and the HTTP routes only translate to this. */
import {
  type Api,
  type Broadcaster,
  type Command,
  type Dispatcher,
  EventStore,
  Metadata,
  type Principal,
  type Projection
} from "#core"
import { ApiError, type ClientMessage } from "#protocol"
import { Effect, Result, type Scope, Stream } from "effect"
import type { ServerLimits } from "../ServerLimits.ts"
import * as Admission from "./admission.ts"
import type { Verifier } from "./attachments.ts"
import * as Channels from "./channels.ts"
import { exposed, quote, refuse } from "./errors.ts"
import type { Guard } from "./guard.ts"
import { commandMeter } from "./metrics.ts"
import * as Streams from "./streams.ts"

type Key = Pick<ClientMessage.Payload<"get">, "projection" | "key">

export interface Gateway extends Streams.Streams, Channels.Channels {
  readonly api: Api.Api
  readonly store: EventStore["Service"]
  readonly limits: ServerLimits
  readonly guard: Guard
  readonly admission: Admission.Admission
  readonly command: (
    principal: Principal,
    message: ClientMessage.Payload<"command">
  ) => Effect.Effect<Command.Accepted, ApiError>
  /** The state is JSON, here and in `watch`. */
  readonly get: (
    principal: Principal,
    message: ClientMessage.Payload<"get">
  ) => Effect.Effect<Projection.Viewed<unknown>, ApiError>
  readonly watch: (principal: Principal, message: Key) => Stream.Stream<unknown, ApiError>
}

export const make: (
  api: Api.Api,
  dispatcher: Dispatcher.Dispatcher<Command.Any>,
  broadcaster: Broadcaster["Service"] | undefined,
  guard: Guard,
  limits: ServerLimits,
  verify: Verifier
) => Effect.Effect<Gateway, never, EventStore | Scope.Scope> = Effect.fnUntraced(
  function* (api, dispatcher, broadcaster, guard, limits, verify) {
    const store = yield* EventStore
    const admission = yield* Admission.make(limits)
    const streams = Streams.make(api, store, guard)
    const channels = Channels.make(api, broadcaster, guard, limits)
    const commands = new Map(api.commands.map((command) => [command.name, command]))
    const meters = new Map(api.commands.map(({ name }) => [name, commandMeter(name)]))
    const unknownMeter = commandMeter("(unknown)")
    const projections = new Map(api.projections.map((projection) => [projection.name, projection]))

    const admit = <A>(principal: Principal, work: Effect.Effect<A, unknown>, ifLate: "OutcomeUnknown" | "Overloaded") =>
      Effect.andThen(admission.charge(principal), admission.run(exposed(work), ifLate))

    const send = Effect.fnUntraced(function* (principal: Principal, message: ClientMessage.Payload<"command">) {
      const command = commands.get(message.name)
      if (command === undefined) return yield* refuse("NotFound", `This API has no command ${quote(message.name)}`)
      const request = yield* dispatcher.decode(command, message.payload)
      yield* guard.require(principal, { _tag: "Command", name: command.name, payload: request.payload })
      yield* verify(principal, request)
      const { isRejection, error: codec } = command["~definition"]
      return yield* Effect.catchIf(
        dispatcher.run(request, { principal, idempotencyKey: message.idempotencyKey }),
        isRejection,
        (rejection) => {
          const error = Result.getOrThrow(codec.encode(rejection))
          return Effect.fail(new ApiError({ code: "Rejected", message: `${command.name} was rejected`, error }))
        }
      )
    })

    const find = Effect.fnUntraced(function* (principal: Principal, { projection: name, key }: Key) {
      const projection = projections.get(name)
      if (projection === undefined) return yield* refuse("NotFound", `This API has no projection ${quote(name)}`)
      yield* guard.require(principal, { _tag: "Projection", name, key })
      return {
        projection,
        encode: (state: unknown) => Result.getOrThrow(projection["~definition"].codec.encode(state))
      }
    })

    const view = Effect.fnUntraced(
      function* (principal: Principal, message: ClientMessage.Payload<"get">) {
        const { projection, encode } = yield* find(principal, message)
        const { state, position } = yield* projection.get(message.key, { atLeast: message.atLeast })
        return { state: encode(state), position }
      },
      Effect.provideService(EventStore, store)
    )

    return {
      api,
      store,
      limits,
      guard,
      admission,
      command: (principal, message) => {
        const meter = meters.get(message.name) ?? unknownMeter
        const work = Metadata.continueTrace(send(principal, message), message.traceparent)
        return meter(admit(principal, work, "OutcomeUnknown"))
      },
      get: (principal, message) => admit(principal, view(principal, message), "Overloaded"),
      read: (principal, ...range) => admit(principal, streams.read(principal, ...range), "Overloaded"),
      subscribe: (principal, ...selection) =>
        Effect.andThen(admission.charge(principal), streams.subscribe(principal, ...selection)),
      publish: (principal, message) =>
        admit(
          principal,
          Metadata.continueTrace(channels.publish(principal, message), message.traceparent),
          "Overloaded"
        ),
      listen: (principal, message) => Effect.andThen(admission.charge(principal), channels.listen(principal, message)),
      members: (principal, message) =>
        Effect.andThen(admission.charge(principal), channels.members(principal, message)),
      watch: (principal, message) =>
        Effect.andThen(admission.charge(principal), find(principal, message)).pipe(
          Effect.map(({ projection, encode }) => Stream.map(projection.watch(message.key), encode)),
          Stream.unwrap,
          Stream.provideService(EventStore, store),
          Stream.catchCause((cause) => Stream.fromEffect(exposed(Effect.failCause(cause))))
        )
    }
  }
)
