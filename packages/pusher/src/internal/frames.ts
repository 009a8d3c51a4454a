/** What the server sends. `data` is JSON inside a string, except in an error. */

export const codes = {
  unknownApp: 4001,
  overQuota: 4004,
  badPath: 4005,
  badVersion: 4006,
  unsupportedProtocol: 4007,
  noProtocol: 4008,
  unauthorized: 4009,
  overCapacity: 4100,
  reconnect: 4200,
  noPong: 4201,
  rejected: 4301
} as const

/** The protocol has no code for a message that makes no sense, and allows an error without one. */
export interface Refusal {
  readonly code: number | null
  readonly message: string
}

export const event = (name: string, channel: string, data: string, userId?: string): string =>
  JSON.stringify({ event: name, channel, data, user_id: userId })

const system = (name: string, data: object): string => JSON.stringify({ event: name, data: JSON.stringify(data) })

export const ping = system("pusher:ping", {})
export const pong = system("pusher:pong", {})

export const established = (socketId: string, activitySeconds: number): string =>
  system("pusher:connection_established", { socket_id: socketId, activity_timeout: activitySeconds })

export const error = ({ code, message }: Refusal): string =>
  JSON.stringify({ event: "pusher:error", data: { code, message } })

/** The error and, for a subscription to `channel`, the event that libraries bind a channel's error handler to. */
export const refusal = ({ code, message }: Refusal, channel: string | undefined): ReadonlyArray<string> => {
  if (channel === undefined) return [error({ code, message })]
  const kind = code === codes.unauthorized ? { type: "AuthError", status: 401 } : { type: "SubscriptionError" }
  return [
    error({ code, message }),
    event("pusher:subscription_error", channel, JSON.stringify({ ...kind, error: message }))
  ]
}

/** `members` has each user's `user_info`. */
export const subscribed = (channel: string, members?: ReadonlyMap<string, unknown>): string => {
  const presence = members && { ids: [...members.keys()], hash: Object.fromEntries(members), count: members.size }
  return event("pusher_internal:subscription_succeeded", channel, JSON.stringify({ presence }))
}

export const memberAdded = (channel: string, userId: string, info: unknown): string =>
  event("pusher_internal:member_added", channel, JSON.stringify({ user_id: userId, user_info: info }))

export const memberRemoved = (channel: string, userId: string): string =>
  event("pusher_internal:member_removed", channel, JSON.stringify({ user_id: userId }))
