/** What can go wrong in a transport. Each `message` names the cause. */
import { Schema } from "effect"

const fields = { message: Schema.String, cause: Schema.optional(Schema.Defect()) }

/** A message was not sent: the connection has ended, or the message cannot be carried. */
export class TransportError extends Schema.TaggedError<TransportError>()("TransportError", fields) {}

/** No connection was made. `url` is stripped of credentials. */
export class ConnectionError extends Schema.TaggedError<ConnectionError>()("ConnectionError", {
  ...fields,
  url: Schema.optional(Schema.String)
}) {}

/** The server could not start, for example because its port is taken. */
export class ServerStartError extends Schema.TaggedError<ServerStartError>()("ServerStartError", fields) {}

/** A frame is not a message. It is counted and logged, and its connection lives on. */
export class MessageParseError extends Schema.TaggedError<MessageParseError>()("MessageParseError", fields) {}
