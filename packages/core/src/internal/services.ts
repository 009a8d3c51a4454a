import { Context, Effect, References, Tracer } from "effect"
import { CurrentCommand, CurrentMetadata } from "./ambient.ts"

/** These belong to one request, so they come from the fiber that runs the handler. */
const withoutRequestState = Context.omit(
  CurrentCommand,
  CurrentMetadata,
  Tracer.ParentSpan,
  References.CurrentLogAnnotations,
  References.CurrentLogSpans,
  References.CurrentStackFrame
)

/**
 * Remembers the services around it, for handlers that run later on other fibers. They win over that fiber's own, or a
 * caller that holds another tenant's store would have the handler write there.
 */
export const capture = <R>(): Effect.Effect<<A, E>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E>, never, R> =>
  Effect.map(Effect.context<R>(), (around) => {
    const services = withoutRequestState(around) as Context.Context<R>
    return (effect) =>
      Effect.updateContext(effect, (current: Context.Context<never>) => Context.merge(current, services))
  })
