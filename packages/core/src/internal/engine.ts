import type { Duration, Scope } from "effect"
import type { Limits } from "../Limits.ts"
import type { Snapshot } from "../Snapshot.ts"
import type { Documents } from "./documents.ts"
import type { Appender } from "./log/append.ts"
import type { Follow } from "./log/follow.ts"
import type { Lru } from "./lru.ts"
import type { RunProjection } from "./projection/run.ts"
import type { Turns } from "./turns.ts"
import type { Vault } from "./vault.ts"
import type { Watch } from "./wakeups.ts"

/** The running parts of one store. They hang off its `EventStore`, so that two stores can never share any. */
export interface Engine extends Appender {
  readonly limits: Limits
  readonly documents: Documents
  readonly vault: Vault
  readonly watch: Watch
  readonly follow: Follow
  readonly turns: Turns
  /** Aggregates' states by stream. */
  readonly cache: Lru<{ readonly owner: object; readonly folded: unknown }>
  readonly snapshots: ReadonlyMap<object, Snapshot>
  /** The processors that run in this instance, and how many layers asked for each. */
  readonly processors: Map<string, { readonly definition: object; readonly scope: Scope.Closeable; users: number }>
  /** Here, and not imported by `Projection`, so that a page which shares a definition does not carry its runner. */
  readonly runProjection: RunProjection
  /** Names this instance as the owner of a lease. */
  readonly node: string
  readonly lease: Duration.Duration
}
