/** The unit that a transport carries. */
import { Brand } from "effect"

/** Names one message. A transport neither checks nor relies on its uniqueness. */
export type MessageId = string & Brand.Brand<"MessageId">

/** One message. The transport never looks inside `payload`; `metadata` must survive JSON. */
export interface TransportMessage {
  readonly id: MessageId
  readonly type: string
  readonly payload: string
  readonly metadata: Record<string, unknown>
}

const brand = Brand.nominal<MessageId>()

// Not `crypto.randomUUID`, which a page served over plain HTTP lacks.
let prefix: string | undefined
let count = 0
const freshId = (): string => `${(prefix ??= Math.random().toString(36).slice(2))}-${(++count).toString(36)}`

/** The given string as a message id, or a fresh id. Fresh ids are easy to guess. */
export const makeMessageId = (id: string = freshId()): MessageId => brand(id)

/** Builds a message. */
export const makeTransportMessage = (
  id: string,
  type: string,
  payload: string,
  metadata: Record<string, unknown> = {}
): TransportMessage => ({ id: brand(id), type, payload, metadata })
