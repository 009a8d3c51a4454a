/** The headers that Standard Webhooks specifies. */
import { createHmac } from "node:crypto"

export const secretPrefix = "whsec_"

interface Message {
  readonly id: string
  readonly body: string
  readonly sentAt: number
}

export const signedHeaders = (secret: string, { id, body, sentAt }: Message): Record<string, string> => {
  const timestamp = String(Math.floor(sentAt / 1000))
  const key = Buffer.from(secret.slice(secretPrefix.length), "base64")
  const signature = createHmac("sha256", key).update(`${id}.${timestamp}.${body}`).digest("base64")
  return { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": `v1,${signature}` }
}
