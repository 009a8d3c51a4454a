/** Holds the attachments in a client's command against the records. */
import { type Failure, InvalidInput } from "#core"
import { Effect, Schema } from "effect"
import { Attachment } from "../Attachment.ts"
import type { Engine } from "./engine.ts"
import * as Lifecycle from "./lifecycle.ts"
import { Seen } from "./seen.ts"

export type Verify = <E>(
  schema: Schema.Codec<unknown, unknown>,
  payload: unknown,
  mayUse: (file: { readonly id: string; readonly owner: string }) => Effect.Effect<void, E>
) => Effect.Effect<void, E | Failure>

const encode = Schema.encodeSync(Attachment)

export const toJson = (attachment: Attachment): string => JSON.stringify(encode(attachment))

const invalid = (problem: string): InvalidInput => new InvalidInput({ field: "attachment", problem })

export const make = (engine: Engine): Verify =>
  Effect.fnUntraced(function* (schema, payload, mayUse) {
    const seen: Array<Attachment> = []
    // The payload has been decoded once already, so this cannot fail.
    yield* Effect.orDie(Effect.provideService(Schema.decodeUnknownEffect(schema)(payload), Seen, seen))
    for (const [claimed, id] of new Map(seen.map((attachment) => [toJson(attachment), attachment.id]))) {
      const { attachment, owner } = yield* Effect.catchTag(Lifecycle.get(engine, id), "AttachmentNotFound", () =>
        invalid(`${JSON.stringify(id.slice(0, 100))} is not a completed upload`)
      )
      // First, or the answer would tell a stranger whether they had guessed the name.
      yield* mayUse({ id, owner })
      if (claimed !== toJson(attachment)) return yield* invalid(`the name, size, type or hash is not that of ${id}`)
    }
  })
