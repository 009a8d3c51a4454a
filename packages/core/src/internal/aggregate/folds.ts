/** Folds several small states in one pass over the log, and gives the condition under which they still hold. */
import { Effect, Stream } from "effect"
import type * as Decision from "../../Decision.ts"
import { type LoadError, StoreError } from "../../Errors.ts"
import type { AppendOptions, EventStore } from "../../EventStore.ts"
import * as Query from "../../Query.ts"

export interface Folds<F extends Decision.Folds> {
  readonly states: Decision.States<F>
  readonly condition: AppendOptions["condition"]
}

const replaced = () => new StoreError({ reason: "Unavailable", message: "The store was replaced during a decision" })

export const foldUpTo = Effect.fnUntraced(function* <F extends Decision.Folds>(
  store: EventStore["Service"],
  folds: F,
  head: number
): Effect.fn.Return<Folds<F>, LoadError> {
  const running = Object.entries(folds).map(([name, fold]) => ({ name, ...fold["~definition"], state: fold.initial }))
  const query = running.map(({ item }) => item)
  if (running.length > 0) {
    yield* Stream.runForEachArray(
      store.read({ query, upTo: head }),
      Effect.fnUntraced(function* (page) {
        for (const fold of running) {
          const own = page.filter((event) => Query.matches([fold.item], event))
          for (const event of yield* fold.events.open(own, store["~engine"].vault)) {
            fold.state = fold.evolve(fold.state as never, event)
          }
        }
      })
    ).pipe(Effect.catchTag("CursorLost", () => Effect.fail(replaced())))
  }
  return {
    states: Object.fromEntries(running.map(({ name, state }) => [name, state])) as Decision.States<F>,
    condition: running.length > 0 ? { query, after: head } : undefined
  }
})
