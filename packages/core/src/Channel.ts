/** Typed messages and presence on the `Broadcaster`. One definition stands for many channels, each with an id. */
import { type Duration, Effect, Layer, Schema, type Scope, type Stream, type Types } from "effect"
import { Broadcaster } from "./Broadcaster.ts"
import type { Delivery } from "./Delivery.ts"
import type { InvalidInput, LimitExceeded, StoreError } from "./Errors.ts"
import * as Envelope from "./internal/channel/envelope.ts"
import { runHandler } from "./internal/channel/handler.ts"
import * as Members from "./internal/channel/members.ts"
import * as check from "./internal/check.ts"
import { type Codec, fromPayload } from "./internal/codec.ts"
import type * as Payload from "./Payload.ts"
import type { Metadata } from "./RecordedEvent.ts"

/** Any kind of channel. */
export interface Any {
  readonly name: string
  readonly "~definition": { readonly message: Codec; readonly member: Codec }
  readonly "~types"?: Readonly<Record<"data" | "input" | "member" | "memberInput", unknown>>
}

/** A kind of channel: what its messages and its members carry. */
export interface Channel<Name extends string, Data, Input, MemberData, MemberInput> extends Any {
  readonly name: Name
  readonly "~types"?: {
    readonly data: Data
    readonly input: Input
    readonly member: MemberData
    readonly memberInput: MemberInput
  }
}

/** A message's data as a subscriber gets it. */
export type Data<C extends Any> = NonNullable<C["~types"]>["data"]

/** A message's data as its publisher gives it. */
export type Input<C extends Any> = NonNullable<C["~types"]>["input"]

/** A member's data as others see it. */
export type MemberData<C extends Any> = NonNullable<C["~types"]>["member"]

/** A member's data as it is given to `join`. */
export type MemberInput<C extends Any> = NonNullable<C["~types"]>["memberInput"]

/** One id, or all that start with the prefix. */
export type Selector = Broadcaster.Selector

/** A message, as a subscriber gets it. */
export interface Message<C extends Any> {
  readonly id: string
  readonly channelId: string
  readonly data: Data<C>
  /** Private to Foldstream: `data` as it travelled. */
  readonly "~json": unknown
  /** The publisher's, as an event would have recorded it. */
  readonly metadata: Metadata
  readonly time: Date
  /** How many messages this subscriber lost just before this one, by falling behind. */
  readonly missed: number
}

/** Someone who is present in a channel. */
export interface Member<C extends Any> {
  readonly id: string
  readonly data: MemberData<C>
}

/** A member has arrived. */
export interface Joined<C extends Any> extends Member<C> {
  readonly _tag: "Joined"
  /** Private to Foldstream: `data` as it travelled. */
  readonly "~json": unknown
}

/** A member's last connection has gone. */
export interface Left {
  readonly _tag: "Left"
  readonly id: string
}

/** The members at one moment, and every change since. */
export interface Watch<C extends Any> {
  readonly members: ReadonlyArray<Joined<C>>
  readonly changes: Stream.Stream<Joined<C> | Left>
}

type Refusal = InvalidInput | LimitExceeded

/** Defines a kind of channel. Without `message` nothing can be published to it, and without `member` nobody can join. */
export const make = <
  const Name extends string,
  const P extends Payload.Any = Schema.Never,
  const M extends Payload.Any = Schema.Never
>(
  name: Name,
  options: { readonly message?: P; readonly member?: M }
): Channel<Name, Payload.Type<P>, Payload.Input<P>, Payload.Type<M>, Payload.Input<M>> => {
  check.identifier(name, "channel")
  const { message = Schema.Never, member = Schema.Never } = options
  return { name, "~definition": { message: fromPayload(message), member: fromPayload(member) } }
}

/** What the `Broadcaster` calls one channel of this kind. */
export const nameOf: (channel: Any, id: string) => string = Envelope.nameOf

/** Checks the data and sends it, with the current metadata and span. */
export const publish = <C extends Any>(
  channel: C,
  id: string,
  data: Input<C>
): Effect.Effect<void, Refusal | StoreError, Broadcaster> =>
  Broadcaster.use((broadcaster) =>
    Effect.flatMap(Envelope.seal(channel, data), (payload) => broadcaster.publish(nameOf(channel, id), payload))
  )

/** Gets what is published from the moment that it returns. A message that does not fit is reported and skipped. */
export const subscribe = <C extends Any>(
  channel: C,
  selector: Selector,
  options?: Broadcaster.SubscribeOptions
): Effect.Effect<Stream.Stream<Message<C>>, Refusal, Broadcaster | Scope.Scope> =>
  Broadcaster.use((broadcaster) =>
    broadcaster.subscribe(
      typeof selector === "string" ? nameOf(channel, selector) : { prefix: nameOf(channel, selector.prefix) },
      options
    )
  ).pipe(Effect.map((messages) => Envelope.openAll(channel, messages)))

/** Makes someone a member for as long as the scope is open. Several joins under one id are one member. */
export const join = <C extends Any>(
  channel: C,
  id: string,
  member: { readonly id: string; readonly data: MemberInput<C> }
): Effect.Effect<void, Refusal, Broadcaster | Scope.Scope> => Members.join(channel, id, member)

/** The members on all nodes now, and who joins and leaves from then on. One whose data does not fit is reported. */
export const watch = <C extends Any>(
  channel: C,
  id: string
): Effect.Effect<Watch<C>, Refusal, Broadcaster | Scope.Scope> => Members.watch(channel, id)

/** What a handler is told beside the message's data. Its `key` is the channel's id. */
export type Context<C extends Any> = Delivery["Service"] & { readonly message: Message<C> }

/** Handles one message. A failure is logged, and ends nothing. */
export type Handler<C extends Any, R> = (data: Data<C>, context: Context<C>) => Effect.Effect<unknown, unknown, R>

/** How `layer` runs a handler. */
export interface HandlerOptions<R1, R2> extends Broadcaster.SubscribeOptions {
  /** All ids by default. */
  readonly select?: Selector | undefined
  /** As for a reactor: `(handle) => handle.pipe(Middleware.logging, Middleware.timing)`. */
  readonly middleware?:
    | ((handle: Effect.Effect<unknown, unknown, Types.NoInfer<R1>>) => Effect.Effect<unknown, unknown, R2>)
    | undefined
  /** For one message; 30 seconds by default. */
  readonly timeout?: Duration.Input | undefined
}

/** Handles messages one at a time, on every node that has this layer. A failure is reported, and not retried. */
export const layer = <C extends Any, R1 = never, R2 = R1>(
  name: string,
  channel: C,
  handler: Handler<C, R1>,
  options: HandlerOptions<R1, R2> = {}
): Layer.Layer<never, Refusal, Broadcaster | Types.NoInfer<Exclude<R2, Delivery>>> =>
  check
    .checked(() => check.identifier(name, "handler"))
    .pipe(
      Effect.andThen(subscribe(channel, options.select ?? { prefix: "" }, options)),
      Effect.flatMap((messages) => runHandler(name, channel, messages, handler, options)),
      Layer.effectDiscard,
      Layer.fresh
    )
