/** Values that all nodes agree on. They are kept beside the log, where no client can read them and they can be deleted. */
import { Effect, Schema } from "effect"
import { EventStore, type StoreError } from "foldstream"
import { randomUUID } from "node:crypto"

const collection = "box-office"
const decode = Schema.decodeSync(Schema.fromJsonString(Schema.String))

/** The value under `key`. If there is none, the first `candidate` to arrive from any node becomes it. */
export const getOrSet = Effect.fnUntraced(function* (
  key: string,
  candidate: string
): Effect.fn.Return<string, StoreError, EventStore> {
  const { documents } = (yield* EventStore).storage
  while (true) {
    const [found] = yield* documents.get([{ collection, key }])
    if (found !== undefined) return decode(found.value)
    yield* documents.commit({
      guards: [{ collection, key, revision: undefined }],
      changes: [{ collection, key, value: JSON.stringify(candidate) }],
      revision: randomUUID()
    })
  }
})

/** Deletes `key`, if it still has this value. */
export const remove = Effect.fnUntraced(function* (
  key: string,
  value: string
): Effect.fn.Return<void, StoreError, EventStore> {
  const { documents } = (yield* EventStore).storage
  const [found] = yield* documents.get([{ collection, key }])
  if (found === undefined || decode(found.value) !== value) return
  yield* documents.commit({
    guards: [{ collection, key, revision: found.revision }],
    changes: [{ collection, key, value: undefined }],
    revision: randomUUID()
  })
})
