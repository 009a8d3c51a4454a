/** What is stored about a processor. Every change is a compare-and-set on these documents; nothing else coordinates. */
import { Effect } from "effect"
import type { StoreError } from "../../Errors.ts"
import type { Cursor } from "../../RecordedEvent.ts"
import type { Address } from "../../Storage.ts"
import type { Change, Document, Documents } from "../documents.ts"
import { hash } from "../hash.ts"

export interface Layout {
  readonly kind: string
  /** Random, and part of the name of what it stores, so that nothing of a dropped namesake is taken for its own. */
  readonly instance: string
  readonly partitions: number
  /** The checkpoints of former numbers of partitions. What they cover has been handled, and is skipped. */
  readonly floors: ReadonlyArray<ReadonlyArray<number>>
  readonly paused: boolean
  /** Whether it has ever caught up with the log. */
  readonly ready: boolean
}

/** Why a partition is not moving. */
export interface Trouble {
  readonly message: string
  /** The event that it failed on, or the first of the batch. */
  readonly event?: {
    readonly position: number
    readonly stream: string
    readonly version: number
    readonly type: string
  }
  readonly at: string
}

export interface Checkpoint {
  readonly cursor: Cursor
  /** New with each claim. Writing it changes the document's revision, which fences off the former owner. */
  readonly epoch?: string | undefined
  readonly trouble?: Trouble | undefined
}

export interface Lease {
  /** Absent after a clean stop. */
  readonly owner?: string | undefined
}

/** A node with too few partitions asks for one, and its owner hands it over. */
export interface Request {
  readonly node: string
  readonly partition: number
}

export interface Records {
  readonly layout: Document<Layout>
  readonly request: Document<Request> | undefined
  readonly checkpoints: ReadonlyArray<Document<Checkpoint>>
  readonly leases: ReadonlyArray<Document<Lease>>
}

export const layouts = "processors"
export const layoutOf = (id: string): Address => ({ collection: layouts, key: id })
export const requestOf = (id: string): Address => ({ collection: "handovers", key: id })
export const checkpointOf = (id: string, partition: number): Address => ({
  collection: "checkpoints",
  key: `${id}/${partition}`
})
export const leaseOf = (id: string, partition: number): Address => ({ collection: "leases", key: `${id}/${partition}` })

/** Signalled when the layout or an owner changes. */
export const controlTopic = (id: string): string => `control:${id}`
/** Signalled when a checkpoint moves. The versions of a projection share it, and the next one. */
export const checkpointTopic = (id: string): string => `checkpoint:${id.split("@")[0]}`
/** Signalled when documents were written with a checkpoint. */
export const changeTopic = (id: string): string => `change:${id.split("@")[0]}`

export const partitionOf = (key: string, partitions: number): number => (partitions === 1 ? 0 : hash(key) % partitions)

/** The position up to which the key's events were handled under former numbers of partitions. */
export const floorOf = (key: string, { floors }: Layout): number =>
  floors.reduce((highest, floor) => Math.max(highest, floor[partitionOf(key, floor.length)]!), 0)

export const range = (length: number): ReadonlyArray<number> => Array.from({ length }, (_, index) => index)

/** All of them as of one moment. One round trip if `partitions` was guessed right. */
export const read = Effect.fnUntraced(function* (
  documents: Documents,
  id: string,
  partitions = 1
): Effect.fn.Return<Records | undefined, StoreError> {
  while (true) {
    const each = range(partitions)
    const addresses = [...each.map((n) => checkpointOf(id, n)), ...each.map((n) => leaseOf(id, n))]
    const [layout, request, ...rest] = yield* documents.getAll([layoutOf(id), requestOf(id), ...addresses])
    const records = {
      layout,
      request,
      checkpoints: rest.slice(0, partitions),
      leases: rest.slice(partitions)
    } as Records
    if (layout === undefined) return undefined
    if (records.layout.value.partitions === partitions) return records
    partitions = records.layout.value.partitions
  }
})

/** Replaces a processor's records, unless one has changed meanwhile. With no layout, it deletes them. */
export const replace = (
  id: string,
  former: Records | undefined,
  layout: Layout | undefined,
  cursor: Cursor = { position: 0 }
): ReadonlyArray<Change> => {
  const partitions = layout?.partitions ?? 0
  return [
    { ...layoutOf(id), value: layout, ifRevision: former?.layout.revision ?? null },
    { ...requestOf(id), value: undefined },
    ...range(Math.max(partitions, former?.checkpoints.length ?? 0)).flatMap((n) => [
      {
        ...checkpointOf(id, n),
        value: n < partitions ? { cursor } : undefined,
        ifRevision: former?.checkpoints[n]?.revision
      },
      { ...leaseOf(id, n), value: n < partitions ? {} : undefined }
    ])
  ]
}
