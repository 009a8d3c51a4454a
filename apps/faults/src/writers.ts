/** The two ways in which a program writes, and what each one's errors promise. */
import { Cause, type Context, Effect, Exit, Layer, type Scope } from "effect"
import { ConditionFailed, type Command, Dispatcher, type Failure, StoreError, VersionConflict } from "foldstream"
import { ApiClient, ApiError } from "foldstream/client"
import { WebSocketConnector } from "foldstream/websocket/client"
import { Bank, type BankCommand, Declined } from "./domain.ts"
import { handlers } from "./handlers.ts"
import type { Answer } from "./history.ts"
import type { Services } from "./store.ts"

export interface Writer {
  readonly name: string
  /** Whether it sends under an idempotency key. */
  readonly keyed: boolean
  readonly send: <C extends BankCommand>(
    command: C,
    payload: Command.Input<C>,
    key: string
  ) => Effect.Effect<Command.Accepted, unknown>
}

export type Client = ApiClient.ApiClient<typeof Bank>

export const connect = Effect.fnUntraced(function* (port: number): Effect.fn.Return<Client, unknown, Scope.Scope> {
  const options = { heartbeat: "1 second", connectTimeout: "2 seconds", maxReconnectDelay: "1 second" } as const
  // Shorter than some faults, so that some outcomes stay unknown.
  const client = ApiClient.make(Bank, `ws://127.0.0.1:${port}`, { ...options, timeout: "4 seconds" })
  return yield* Effect.provide(Effect.retry(client, { times: 5 }), yield* Layer.build(WebSocketConnector.layer()))
})

export const remote = (client: Client, index: number): Writer => ({
  name: `client ${index}`,
  keyed: true,
  send: (command, payload, idempotencyKey) => client.send(command, payload, { idempotencyKey })
})

/** No key and no client's retries stand between this one and the store's own answers. */
export const local = (services: Context.Context<Services>): Effect.Effect<Writer, Failure> =>
  Effect.map(Effect.provide(Dispatcher.make(Bank.commands, handlers), services), (dispatcher) => ({
    name: "the program without keys",
    keyed: false,
    send: (command, payload) => dispatcher.send(command, payload, { principal: { id: "local" } })
  }))

const reasonOf = (error: unknown): string | undefined => {
  if (error instanceof VersionConflict || error instanceof ConditionFailed) return "Conflict"
  return error instanceof ApiError ? error.code : error instanceof StoreError ? error.reason : undefined
}

const wroteNothing = new Set(["Conflict", "Unavailable", "Overloaded"])

export const toAnswer = (exit: Exit.Exit<Command.Accepted, unknown>, onSurprise: (what: string) => void): Answer => {
  const at = performance.now()
  if (Exit.isSuccess(exit)) return { at, outcome: "acknowledged", position: exit.value.position }
  const error = Cause.squash(exit.cause)
  if (error instanceof Declined) return { at, outcome: "rejected", reason: "Declined", basis: error.basis }
  const reason = reasonOf(error) ?? "Unexpected"
  if (wroteNothing.has(reason)) return { at, outcome: "rejected", reason }
  if (reason !== "OutcomeUnknown") onSurprise(`a command failed with ${String(error)}`)
  return { at, outcome: "unknown", reason }
}
