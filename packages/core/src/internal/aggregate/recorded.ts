import type { RecordedEvent } from "../../RecordedEvent.ts"
import type * as Storage from "../../Storage.ts"

/** The events as a later read will return them, so that the cache holds just what a cold load would. */
export const asRecorded = ({ stream, events }: Storage.Write, receipt: Storage.Receipt): ReadonlyArray<RecordedEvent> =>
  events.map(({ id, type, schemaVersion, data, metadata, tags }, index) => ({
    id,
    stream,
    version: receipt.versions[0]! - events.length + index + 1,
    position: receipt.position - events.length + index + 1,
    type,
    schemaVersion,
    data: JSON.parse(data),
    metadata: JSON.parse(metadata),
    tags,
    recordedAt: receipt.recordedAt
  }))
