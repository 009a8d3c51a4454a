/** A small application: Ada and Bob may upload, Eve may not, and only an owner or the admin may see or use a file. */
import { Effect, Layer, Redacted, Schema } from "effect"
import { Aggregate, Api, Command, Event, Personal } from "foldstream"
import { Attachment, AttachmentRoutes, Attachments } from "foldstream/attachments"
import { Access, ApiRoutes, ApiServer, type ServerLimits } from "foldstream/server"

export const PhotoAdded = Event.make("PhotoAdded", { photo: Attachment })

export const Album = Aggregate.make("album", {
  events: [PhotoAdded],
  state: Schema.Array(Attachment),
  initial: [],
  evolve: { PhotoAdded: (photos, { photo }) => [...photos, photo] }
})

export const AddPhoto = Command.make("AddPhoto", { payload: { photo: Attachment } })

const Hide = Command.make("Hide", {
  payload: {
    listed: Schema.optional(Schema.Array(Schema.Struct({ photo: Schema.NullOr(Attachment) }))),
    text: Schema.optional(Schema.fromJsonString(Attachment)),
    personal: Schema.optional(Personal.schema(Attachment))
  }
})

const api = Api.make({ commands: [AddPhoto, Hide] })

const authenticate: Access.Authenticate = ({ token }) =>
  token
    ? Effect.succeed({ id: Redacted.value(token) })
    : Effect.fail(new Access.Unauthenticated({ message: "No token" }))

export const album = (limits?: Partial<ServerLimits>) =>
  Layer.provide(
    Layer.merge(ApiRoutes.layer(), AttachmentRoutes.layer()),
    ApiServer.layerWithoutTransport(api, {
      attachments: Attachments.Attachments,
      allowedOrigins: ["https://app.example"],
      limits,
      handlers: {
        AddPhoto: ({ photo }) => Album.transact("1", () => Effect.succeed([PhotoAdded.make({ photo })])),
        Hide: () => Effect.void
      },
      authenticate,
      authorize: ({ id }, request) => {
        if (request._tag === "Upload") return Effect.succeed(id !== "eve")
        if (request._tag === "Download" || request._tag === "Attach")
          return Effect.succeed([request.owner, "admin"].includes(id))
        return Effect.succeed(true)
      }
    })
  )
