/** What sets one kind of processor apart from another. The rest (leases, checkpoints, retries) is shared. */
import type { Effect, Scope } from "effect"
import type { LoadError } from "../../Errors.ts"
import type { Query } from "../../Query.ts"
import type { RecordedEvent } from "../../RecordedEvent.ts"
import type { Change } from "../documents.ts"
import type { Layout } from "./records.ts"

export type From = "beginning" | "end" | number

export interface Keyed<A> {
  readonly key: string
  readonly event: A
}

/** What commits with the checkpoint. */
export interface Output {
  readonly changes?: ReadonlyArray<Change> | undefined
  readonly statements?: Effect.Effect<unknown, unknown> | undefined
}

/** Serves one partition. After any failure it is thrown away, and a new one starts from the checkpoint. */
export interface Worker<A> {
  readonly handle: (events: ReadonlyArray<Keyed<A>>) => Effect.Effect<void, unknown>
  /** The output of all that was handled since the last flush. */
  readonly flush: Effect.Effect<Output, unknown>
}

export interface Spec<A extends RecordedEvent> {
  readonly id: string
  readonly kind: string
  /** Starting the same definition twice in one instance runs it once. */
  readonly definition: object
  readonly query: Query
  readonly partitions: number
  /** Where to start the very first time. */
  readonly from: From
  /** How many events may share one checkpoint. */
  readonly batchSize: number
  readonly decode: (events: ReadonlyArray<RecordedEvent>) => Effect.Effect<ReadonlyArray<A>, LoadError>
  /** `undefined` ignores the event. */
  readonly key: (event: A) => string | undefined
  readonly worker: (layout: Layout, partition: number) => Effect.Effect<Worker<A>, unknown, Scope.Scope>
}
