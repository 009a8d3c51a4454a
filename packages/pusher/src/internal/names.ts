/** The names that Pusher allows, and what a channel's prefix means. */

export type Kind = "public" | "private" | "encrypted" | "presence"

export const kindOf = (channel: string): Kind => {
  if (channel.startsWith("private-encrypted-")) return "encrypted"
  if (channel.startsWith("private-")) return "private"
  return channel.startsWith("presence-") ? "presence" : "public"
}

export const channelRule = "expected 1 to 200 letters, digits or any of _-=@,.;"
export const isChannel = (name: string): boolean => /^[\w\-=@,.;]{1,200}$/.test(name)

export const eventRule = "expected 1 to 200 characters that start with neither pusher: nor pusher_internal:"
export const isEvent = (name: string): boolean =>
  name.length >= 1 && name.length <= 200 && !/^pusher(_internal)?:/.test(name)

/** What the names of an application's channels start with on the broadcaster. */
export const prefixOf = (appId: string): string => `pusher:${appId}:`

export const isSocketId = (id: string): boolean => /^\d{1,20}\.\d{1,20}$/.test(id)
