/** Where the bytes are. All else about a file is in the event store, so an adapter needs no state and no locks. */
import type { StoreError } from "#core"
import { Context, type Effect, type Stream } from "effect"

/** Bytes from `start` up to but not including `end`. */
export interface ByteRange {
  readonly start: number
  readonly end: number
}

/** Keeps blobs that never change, in one folder for each attachment. Folders and names are UUIDs. */
export class FileStore extends Context.Service<
  FileStore,
  {
    /** Succeeds once the blob is durable. Until then, and if it fails or is interrupted, none of it can be read. */
    readonly write: <E>(
      folder: string,
      name: string,
      bytes: Stream.Stream<Uint8Array, E>
    ) => Effect.Effect<void, E | StoreError>
    /** A range is never empty, and lies within the blob. */
    readonly read: (folder: string, name: string, range?: ByteRange) => Stream.Stream<Uint8Array, StoreError>
    /** Deletes the folder's blobs whose names are `chosen`, and whatever unfinished writes of those have left. */
    readonly remove: (folder: string, chosen: (name: string) => boolean) => Effect.Effect<void, StoreError>
  }
>()("foldstream/attachments/FileStore") {}
