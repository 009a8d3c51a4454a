import type { Broadcaster } from "#core"
import { Effect, type Scope, Stream } from "effect"
import type { Case } from "../internal/suite.ts"
import { waitForCondition } from "../transport/helpers.ts"

/** One system under test, which no other test hears. */
export interface BroadcasterContext {
  /** Starts a node with the default limits. Where there can be only one, it gives that one again. */
  readonly open: Effect.Effect<Broadcaster["Service"], unknown, Scope.Scope>
  /** Cuts every node's connections, and refuses new ones until the result is run. With no connections, it does nothing. */
  readonly sever: Effect.Effect<Effect.Effect<void>, unknown>
}

/** Makes a fresh system for each test. */
export type BroadcasterSetup = () => Effect.Effect<BroadcasterContext, unknown, Scope.Scope>

/** Two nodes are running when a case starts. */
export type Fixture = BroadcasterContext & Readonly<Record<"here" | "there", Broadcaster["Service"]>>

export const requirement = (
  name: string,
  body: (fixture: Fixture) => Effect.gen.Return<void, unknown, Scope.Scope>
): Case<Fixture> => ({ name, run: (fixture) => Effect.gen(() => body(fixture)) })

export const take = <A>(stream: Stream.Stream<A>, count: number): Effect.Effect<Array<A>> =>
  Stream.runCollect(Stream.take(stream, count))

export const hasMembers = (
  { presence }: Broadcaster["Service"],
  channel: string,
  ids: ReadonlyArray<string>
): Effect.Effect<void, unknown> =>
  waitForCondition(
    Effect.map(
      presence.members(channel),
      (members) =>
        members
          .map(({ id }) => id)
          .toSorted()
          .join() === ids.join()
    ),
    "20 seconds"
  )
