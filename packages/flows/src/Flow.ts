/** Durable work in several steps, which an event starts and other events resume. It runs on Effect's workflow engine. */
import { type Command, Dispatcher, type Event, EventStore, type ReadError, type Reactor, Timers } from "#core"
import { capture, check } from "#core/internal"
import { type Duration, Effect, Layer, type Schema, type Scope, Semaphore } from "effect"
import { FlowStorage } from "./FlowStorage.ts"
import * as Bridge from "./internal/bridge.ts"
import type { Definition } from "./internal/run.ts"
import type { Attempts } from "./internal/steps.ts"

export type { Attempts }

/** What a flow's code works with. Within a run, each step, command and wait needs a name of its own. */
export interface Context<S extends Event.Any, E extends Event.Any, C extends Command.Any> {
  readonly key: string
  /** The event that started the run. */
  readonly event: Event.Recorded<S>
  /** Runs the effect until it has succeeded once, and keeps its `result`. If its retries run out, the run fails. */
  readonly step: {
    <A, R>(
      name: string,
      effect: Effect.Effect<NoInfer<A>, unknown, R>,
      options: Attempts & {
        readonly result: Schema.Codec<A, unknown>
        /** `false` promises that the result is made from nobody's personal data, so that it outlives an erasure. */
        readonly personal?: boolean | undefined
      }
    ): Effect.Effect<A, never, Exclude<R, Scope.Scope>>
    <R>(
      name: string,
      effect: Effect.Effect<unknown, unknown, R>,
      options?: Attempts & { readonly result?: undefined }
    ): Effect.Effect<void, never, Exclude<R, Scope.Scope>>
  }
  /** A step that sends a command, which takes effect once. A rejection is a typed error to branch on. */
  readonly send: <One extends C>(
    name: string,
    command: One,
    payload: Command.Input<One>,
    options?: Attempts
  ) => Effect.Effect<void, Command.Error<One>>
  /** Takes the oldest of these events that came after the start and that no wait has taken. `undefined` is a timeout. */
  readonly waitFor: {
    <One extends E>(name: string, events: ReadonlyArray<One>): Effect.Effect<Event.Recorded<One>>
    <One extends E>(
      name: string,
      events: ReadonlyArray<One>,
      options: { readonly timeout: Duration.Input }
    ): Effect.Effect<Event.Recorded<One> | undefined>
  }
  /** Pauses the run, across restarts too. */
  readonly sleep: (name: string, duration: Duration.Input) => Effect.Effect<void>
}

/** A flow's definition. Empty lists are spelled out, or TypeScript would not type a `run` made by `Effect.fn`. */
export interface Options<S extends Event.Any, E extends Event.Any, C extends Command.Any, R> {
  /** The first of these for a key starts its run. A key has one run, ever. */
  readonly start: S
  /** Those that it may wait for. */
  readonly events: ReadonlyArray<E>
  /** Those that it may send. */
  readonly commands: ReadonlyArray<C>
  /** The run that an event belongs to, or `undefined` to ignore it. By default, the id in the stream's name. */
  readonly key?: ((event: NoInfer<Event.Recorded<S | E>>) => string | undefined) | undefined
  /** Takes events only from streams of these categories. */
  readonly categories?: ReadonlyArray<string> | undefined
  /** Where to start the very first time; the beginning by default. A position is exclusive. */
  readonly from?: Reactor.Options<S, unknown, never>["from"]
  /** Runs again from the top after each wait and restart, so all that has an effect or can vary belongs in a step. */
  readonly run: (
    data: NoInfer<Event.Data<S>>,
    flow: Context<NoInfer<S>, NoInfer<E>, NoInfer<C>>
  ) => Effect.Effect<unknown, unknown, R>
}

/** How one process runs a flow. */
export interface RunOptions {
  /** Attempts at steps in flight; 16 by default. */
  readonly concurrency?: number | undefined
}

/** A flow. Its name is also its name for `Processors` and `DeadLetters`. */
export interface Flow<C extends Command.Any, R> {
  readonly name: string
  /** Runs the flow, and sends its commands to these handlers. Any number of processes may; one does at a time. */
  readonly layer: <H extends Dispatcher.Handlers<C>>(
    handlers: H,
    options?: RunOptions
  ) => Layer.Layer<never, ReadError, Exclude<R, Scope.Scope> | Dispatcher.Services<H> | EventStore | FlowStorage>
}

/** Defines a flow. */
export const make = <S extends Event.Any, E extends Event.Any, C extends Command.Any, R = never>(
  name: string,
  options: Options<S, E, C, R>
): Flow<C, R> => {
  // A colon ends the name in a run's id.
  if (!/^[\w.-]{1,128}$/.test(name))
    throw check.invalid(`flow name ${JSON.stringify(name)}`, "expected 1 to 128 letters, digits or _ . -")
  const timers = Timers.make(name)
  const given: object = options
  const untyped = given as Options<Event.Any, Event.Any, Command.Any, R>

  return {
    name,
    layer: (handlers, { concurrency = 16 } = {}) =>
      Effect.gen(function* () {
        const provide = yield* capture<Exclude<R, Scope.Scope>>()
        const definition: Definition = {
          ...untyped,
          run: (data, flow) => provide(Effect.scoped(untyped.run(data, flow)))
        }
        const dispatcher = (yield* Dispatcher.make(options.commands, handlers)) as Dispatcher.Dispatcher<Command.Any>
        const slots = Semaphore.makeUnsafe(
          yield* check.checked(() => check.integer(concurrency, `concurrency of ${name}`, 1))
        )
        const setting = { flow: name, store: yield* EventStore, dispatcher, timers, slots }
        return Layer.merge(Bridge.layer(setting, definition, yield* FlowStorage), timers.layer({}))
      }).pipe(Layer.unwrap, Layer.fresh)
  }
}
