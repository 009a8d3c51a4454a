/** Runs commands through their handlers: under an idempotency key, once; and with metadata for their events. */
import { Effect, Exit, Predicate, Result } from "effect"
import type * as Command from "./Command.ts"
import { type Failure, IdempotencyConflict, type InvalidInput, type LimitExceeded } from "./Errors.ts"
import { EventStore } from "./EventStore.ts"
import { type CommandRun, CurrentCommand, CurrentMetadata, type KeyOutcome } from "./internal/ambient.ts"
import * as check from "./internal/check.ts"
import { toInvalidInput } from "./internal/codec.ts"
import { hash } from "./internal/hash.ts"
import * as json from "./internal/json.ts"
import { afterCommit } from "./internal/log/doubt.ts"
import { capture } from "./internal/services.ts"
import * as State from "./internal/state.ts"
import { uuid } from "./internal/uuid.ts"
import type { Principal } from "./Principal.ts"
import type * as Storage from "./Storage.ts"

/** One handler for each command. It may fail with the command's declared errors, or with one of Foldstream's. */
export type Handlers<C extends Command.Any, R = unknown> = {
  readonly [Name in C["name"]]: (
    payload: Command.Data<Extract<C, { readonly name: Name }>>,
    context: { readonly principal: Principal }
  ) => Effect.Effect<unknown, Command.Error<Extract<C, { readonly name: Name }>> | Failure, R>
}

/** The services that a record of handlers needs. */
export type Services<H> = {
  [Name in keyof H]: H[Name] extends (...args: never) => infer Handled ? Effect.Services<Handled> : never
}[keyof H]

/** A command whose payload has been checked. */
export interface Request<C extends Command.Any> {
  readonly command: C
  readonly payload: Command.Data<C>
  readonly json: unknown
}

/** Who sends a command, and under which key. */
export interface Options {
  readonly principal: Principal
  /** Scoped to the principal. The first outcome recorded under it, a rejection too, answers every attempt. */
  readonly idempotencyKey?: string | undefined
}

/** Runs commands through their handlers, in this process. */
export interface Dispatcher<C extends Command.Any> {
  readonly send: <One extends C>(
    command: One,
    payload: Command.Input<One>,
    options: Options
  ) => Effect.Effect<Command.Accepted, Command.Error<One> | Failure>
  /** The first half of `send`, for a payload that arrived as JSON. */
  readonly decode: <One extends C>(
    command: One,
    json: unknown
  ) => Effect.Effect<Request<One>, InvalidInput | LimitExceeded>
  /** The second half. */
  readonly run: <One extends C>(
    request: Request<One>,
    options: Options
  ) => Effect.Effect<Command.Accepted, Command.Error<One> | Failure>
}

type Store = EventStore["Service"]

const keyFor = (
  { command, json: payload }: Request<Command.Any>,
  options: Options,
  store: Store
): Storage.Key | undefined => {
  if (options.idempotencyKey === undefined) return undefined
  const { limits } = store["~engine"]
  const principal = check.name(options.principal.id, "principal.id", limits)
  return {
    key: `command:${principal.length}:${principal}:${check.name(options.idempotencyKey, "idempotencyKey", limits)}`,
    fingerprint: hash(json.canonical([command.name, payload])).toString(36),
    outcome: undefined
  }
}

/** The answer that is recorded under the key, given again. */
const replay = Effect.fnUntraced(function* (
  store: Store,
  command: Command.Any,
  key: Storage.Key,
  earlier: NonNullable<CommandRun["earlier"]>
) {
  if (earlier.key.fingerprint !== key.fingerprint) {
    return yield* new IdempotencyConflict({
      message: "This idempotency key was used for a different command or payload"
    })
  }
  const outcome: KeyOutcome = earlier.key.outcome === undefined ? { behind: 0 } : JSON.parse(earlier.key.outcome)
  if ("behind" in outcome) return { position: earlier.receipt.position - outcome.behind }
  const error = yield* store["~engine"].vault.open(command["~definition"].error, outcome.rejected)
  return yield* Result.isSuccess(error)
    ? Effect.fail(error.success)
    : Effect.die(toInvalidInput("outcome", error.failure))
})

/** Whether the handler accepted or rejected the command, as opposed to breaking down. */
const isOutcome = (command: Command.Any, exit: Exit.Exit<Result.Result<unknown, unknown>>): boolean =>
  Exit.isSuccess(exit) && (Result.isSuccess(exit.value) || command["~definition"].isRejection(exit.value.failure))

const execute = Effect.fnUntraced(function* (
  store: Store,
  request: Request<Command.Any>,
  options: Options,
  handle: Effect.Effect<unknown, unknown>
) {
  const { command } = request
  const key = yield* check.checked(() => keyFor(request, options, store))
  const run: CommandRun = { key, keyInUse: false, position: undefined, earlier: undefined, finished: false }
  const outer = yield* CurrentMetadata
  const id = uuid()
  const metadata = {
    correlationId: id,
    causationId: id,
    ...outer,
    command: command.name,
    principal: options.principal.id
  }
  // A command sent by the handler of a keyed one appends under that key, or a retry would append again.
  const parent = yield* CurrentCommand
  const exit = yield* handle.pipe(
    Effect.provideService(CurrentCommand, !key && parent?.key && !parent.finished ? parent : run),
    Effect.provideService(CurrentMetadata, metadata),
    Effect.result,
    Effect.exit
  )
  run.finished = true
  if (key && !run.earlier && !run.keyInUse && !isOutcome(command, exit)) {
    // The handler may have tripped over what its first attempt did, before it got as far as the key.
    run.earlier = yield* Effect.orElseSucceed(store.storage.log.findKey(key.key), () => undefined)
  }
  if (key && run.earlier) return yield* replay(store, command, key, run.earlier)

  const result = yield* exit
  const rejected = Result.isFailure(result)
  if (rejected && !(key && isOutcome(command, exit))) {
    const failure = Effect.fail(result.failure)
    return yield* run.position === undefined ? failure : afterCommit(failure)
  }
  if (!key) return { position: run.position ?? (yield* store.head) }
  if (run.keyInUse && run.position !== undefined) {
    if (rejected)
      yield* Effect.logWarning(`${command.name} failed after its append had committed, and counts as accepted`)
    return { position: run.position }
  }

  // A rejection or a no-op is recorded too, so that a delayed twin of this attempt cannot commit after it.
  const { vault, commit } = store["~engine"]
  const outcome = rejected
    ? JSON.stringify({ rejected: yield* State.seal(vault, command["~definition"].error, result.failure) })
    : undefined
  const verdict = yield* commit({ writes: [], keys: [{ ...key, outcome }], condition: undefined })
  if (verdict._tag === "KeyExists") return yield* replay(store, command, key, verdict)
  if (verdict._tag !== "Committed") return yield* Effect.die(new Error(`An empty append was judged ${verdict._tag}`))
  return rejected ? yield* Effect.fail(result.failure) : { position: verdict.receipt.position }
})

/** A decision has the very shape of a handler, and passed as one it would be accepted with nothing written. */
const refuseEvents = (name: string, result: unknown): Effect.Effect<void> =>
  Array.isArray(result) && Predicate.hasProperty(result[0], "~event")
    ? Effect.die(
        new Error(`The handler of ${name} returned events, which writes nothing. Return them from \`transact\`.`)
      )
    : Effect.void

/** Binds the handlers to the services around it. */
export const make = Effect.fnUntraced(function* <C extends Command.Any, H extends Handlers<C>>(
  commands: ReadonlyArray<C>,
  handlers: H
): Effect.fn.Return<Dispatcher<C>, never, Services<H> | EventStore> {
  check.distinct(
    commands.map(({ name }) => name),
    "command"
  )
  const unhandled = commands.find(({ name }) => !(name in handlers))
  if (unhandled) throw check.invalid("handlers", `there is none for ${unhandled.name}`)
  const store = yield* EventStore
  const provide = yield* capture<Services<H>>()
  type Handler = (payload: unknown, context: { principal: Principal }) => Effect.Effect<unknown, unknown>
  const byName: object = handlers

  const decode: Dispatcher<C>["decode"] = (command, payload) =>
    check.checked(() => {
      json.stringify(payload, "payload", store["~engine"].limits)
      const decoded = command["~definition"].payload.decode(payload)
      if (Result.isFailure(decoded)) throw toInvalidInput("payload", decoded.failure)
      return { command, payload: decoded.success, json: payload }
    })

  const run: Dispatcher<C>["run"] = (request, options) => {
    const { name } = request.command
    const handle = Effect.suspend(() =>
      (byName as Record<string, Handler>)[name]!(request.payload, { principal: options.principal })
    ).pipe(Effect.tap((result) => refuseEvents(name, result)))
    return Effect.withSpan(execute(store, request, options, provide(handle)), `command ${name}`, {
      captureStackTrace: false
    })
  }

  return {
    decode,
    run,
    send: (command, payload, options) => {
      const encoded = command["~definition"].payload.encode(payload)
      if (Result.isFailure(encoded)) return Effect.fail(toInvalidInput("payload", encoded.failure))
      return Effect.flatMap(decode(command, encoded.success), (request) => run(request, options))
    }
  }
})
