/** Who is asking, and whether they may. A server needs an answer to both; neither has a default. */
import type { Api, Channel, Command, Failure, Principal } from "#core"
import { Effect, type Redacted, Schema } from "effect"

/** What a client presented, in an HTTP request or on opening a connection. */
export interface Credentials {
  /** From `Authorization: Bearer`, or from the protocol's first message. */
  readonly token: Redacted.Redacted | undefined
  /** Names are in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>
  readonly cookies: Readonly<Record<string, string | undefined>>
  readonly query: URLSearchParams
}

/** The credentials are missing or not good: 401. The client sees the message. */
export class Unauthenticated extends Schema.TaggedError<Unauthenticated>()("Unauthenticated", {
  message: Schema.String
}) {}

/** Turns credentials into a principal, or refuses them. */
export type Authenticate<R = never> = (
  credentials: Credentials
) => Effect.Effect<Principal, Unauthenticated | Failure, R>

/** What a principal is asking of an API, such as `Request<typeof Shop>`. `name` tells commands apart, and their payloads. */
export type Request<A extends Api.Api = Api.Api, Files extends AttachmentRequest = never> =
  | CommandRequest<A["commands"][number]>
  | { readonly _tag: "Stream"; readonly category: A["streams"][number]["category"]; readonly id: string }
  | { readonly _tag: "Projection"; readonly name: A["projections"][number]["name"]; readonly key: string }
  | ChannelRequest<A["channels"][number]>
  | Files

type CommandRequest<C> = C extends Command.Any
  ? { readonly _tag: "Command"; readonly name: C["name"]; readonly payload: Command.Data<C> }
  : never

/** `Channel` is to hear a channel's messages and see its members. An API that lists no channels asks none of these. */
type ChannelRequest<Ch> = Ch extends Channel.Any
  ? | { readonly _tag: "Channel"; readonly name: Ch["name"]; readonly id: string }
    | { readonly _tag: "Publish"; readonly name: Ch["name"]; readonly id: string; readonly data: Channel.Data<Ch> }
    | { readonly _tag: "Join"; readonly name: Ch["name"]; readonly id: string; readonly data: Channel.MemberData<Ch> }
  : never

/** Asked only by a server with the option `attachments`. An `owner` is the id of the principal who uploaded the file. */
export type AttachmentRequest =
  | { readonly _tag: "Upload"; readonly size: number | undefined }
  | { readonly _tag: "Download"; readonly id: string; readonly owner: string }
  | { readonly _tag: "Attach"; readonly id: string; readonly owner: string; readonly command: string }

/** False is 403. A subscription that names no streams asks for each stream that it meets, and leaves out the refused. */
export type Authorize<A extends Api.Api = Api.Api, R = never, Files extends AttachmentRequest = never> = (
  principal: Principal,
  request: Request<A, Files>
) => Effect.Effect<boolean, Failure, R>

/** No authentication: every client is the one principal `anonymous`. */
export const anonymous: Authenticate = () => Effect.succeed({ id: "anonymous" })

/** No authorization: every principal reaches all that the API lists. */
export const allowAll = (): Effect.Effect<boolean> => Effect.succeed(true)
