/** Creates a processor's records the first time, and changes its number of partitions when the code has. */
import { Effect } from "effect"
import type { StoreError } from "../../Errors.ts"
import type { EventStore } from "../../EventStore.ts"
import type { Cursor } from "../../RecordedEvent.ts"
import { uuid } from "../uuid.ts"
import * as Records from "./records.ts"
import type { From } from "./spec.ts"

/**
 * The new partitions all start from the slowest old checkpoint. The old checkpoints become a floor, so that what the
 * faster ones had handled is not handled twice.
 */
const repartition = (id: string, records: Records.Records, partitions: number) => {
  const cursors = records.checkpoints.map(({ value }) => value.cursor)
  const slowest = cursors.reduce((a, b) => (b.position < a.position ? b : a))
  const floors = [...records.layout.value.floors, cursors.map(({ position }) => position)].filter(
    (floor) => Math.max(...floor) > slowest.position
  )
  return Records.replace(id, records, { ...records.layout.value, partitions, floors }, slowest)
}

export const register = Effect.fnUntraced(function* (
  store: EventStore["Service"],
  { id, kind, partitions, from }: { id: string; kind: string; partitions: number; from: From }
): Effect.fn.Return<void, StoreError> {
  const { documents } = store["~engine"]
  while (true) {
    const records = yield* Records.read(documents, id, partitions)
    if (records?.layout.value.partitions === partitions) return
    const cursor: Cursor =
      from === "end" ? yield* store.storage.log.head : { position: from === "beginning" ? 0 : from }
    const layout = { kind, instance: uuid(), partitions, floors: [], paused: false, ready: false }
    const changes = records ? repartition(id, records, partitions) : Records.replace(id, undefined, layout, cursor)
    if (yield* documents.commit(changes)) return documents.signal(Records.controlTopic(id))
  }
})
