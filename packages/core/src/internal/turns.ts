/** Commands on one stream wait for each other here, rather than race in the store and retry. */
import { Context, Effect, Semaphore } from "effect"
import { StoreError } from "../Errors.ts"

export type Turns = <A, E, R>(stream: string, effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | StoreError, R>

const HasTurn = Context.Reference<boolean>("foldstream/HasTurn", { defaultValue: () => false })

export const make = (capacity: number): Turns => {
  const lines = new Map<string, { readonly turn: Semaphore.Semaphore; length: number }>()
  return <A, E, R>(stream: string, effect: Effect.Effect<A, E, R>) =>
    Effect.uninterruptibleMask((restore) =>
      Effect.withFiber<A, E | StoreError, R>((fiber) => {
        // Waiting for a second turn while holding one could deadlock. Versions keep the nested command correct.
        if (fiber.getRef(HasTurn)) return restore(effect)
        const line = lines.get(stream) ?? { turn: Semaphore.makeUnsafe(1), length: 0 }
        if (line.length >= capacity) {
          const message = `${capacity} commands (pendingAppends) are waiting for stream ${JSON.stringify(stream)}`
          return Effect.fail(new StoreError({ reason: "Overloaded", message }))
        }
        if (line.length++ === 0) lines.set(stream, line)
        return Effect.ensuring(
          restore(line.turn.withPermit(Effect.provideService(effect, HasTurn, true))),
          Effect.sync(() => --line.length === 0 && lines.delete(stream))
        )
      })
    )
}
