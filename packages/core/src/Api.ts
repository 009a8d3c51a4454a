/** All that clients may reach. The server and the browser share one definition, which is what types the path. */
import type * as Aggregate from "./Aggregate.ts"
import type * as Command from "./Command.ts"
import * as check from "./internal/check.ts"
import type * as Projection from "./Projection.ts"

export interface Api<
  C extends Command.Any = Command.Any,
  S extends Aggregate.Any = Aggregate.Any,
  P extends Projection.Any = Projection.Any
> {
  readonly commands: ReadonlyArray<C>
  readonly streams: ReadonlyArray<S>
  readonly projections: ReadonlyArray<P>
}

/** Defines an API. Whatever it does not list is unknown to clients. */
export const make = <C extends Command.Any = never, S extends Aggregate.Any = never, P extends Projection.Any = never>({
  commands = [],
  streams = [],
  projections = []
}: Partial<Api<C, S, P>>): Api<C, S, P> => {
  check.distinct(
    commands.map(({ name }) => name),
    "command"
  )
  check.distinct(
    streams.map(({ category }) => category),
    "category"
  )
  check.distinct(
    projections.map(({ name }) => name),
    "projection"
  )
  return { commands, streams, projections }
}
