import { Effect } from "effect"
import { type ClusterError, MessageStorage, Snowflake } from "effect/cluster"

type Operation = Effect.Effect<unknown, ClusterError.PersistenceError>

/** Makes the call that the engine made, on a storage of your choice. */
type Call = (messages: MessageStorage.Encoded) => Operation

/** An empty storage. */
export const inMemory: Effect.Effect<MessageStorage.Encoded> = MessageStorage.MemoryDriver.make.pipe(
  Effect.provideServiceEffect(Snowflake.Generator, Snowflake.makeGenerator),
  Effect.map(({ encoded }) => encoded)
)

/** Intercepts every operation, including those that a later version of Effect adds. */
export const around = (
  messages: MessageStorage.Encoded,
  intercept: (call: Call) => Operation
): MessageStorage.Encoded => {
  const intercepted: object = Object.fromEntries(
    Object.keys(messages).map((name) => [
      name,
      (...args: Array<unknown>) => intercept((on) => Reflect.get(on, name)(...args))
    ])
  )
  return { ...messages, ...intercepted, withTransaction: messages.withTransaction }
}
