import { Context, Effect, References, Scope, Tracer } from "effect"

/** These belong to one request, so they come from the fiber that serves it. */
const withoutRequestState = Context.omit(
  Scope.Scope,
  Tracer.ParentSpan,
  References.CurrentLogAnnotations,
  References.CurrentLogSpans,
  References.CurrentStackFrame
)

/**
 * Remembers the services around it, for callbacks that run on a request's fiber. They win over that fiber's own, or a
 * router that two tenants share would check one's credentials against the other's accounts.
 */
export const capture = <R>(): Effect.Effect<<A, E>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E>, never, R> =>
  Effect.map(Effect.context<R>(), (around) => {
    const services = withoutRequestState(around) as Context.Context<R>
    return (effect) =>
      Effect.updateContext(effect, (current: Context.Context<never>) =>
        Context.merge(Context.merge(around, current), services)
      )
  })
