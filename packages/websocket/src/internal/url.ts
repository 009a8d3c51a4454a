/** URLs may carry credentials before the host or in the query. Neither part is ever shown. */

/** The URL as ws: or wss:, if it can be one. In a browser it may be relative to the page. */
export const parseSocketUrl = (url: string): URL | undefined => {
  const base = typeof location === "undefined" ? undefined : location.href
  try {
    const parsed = new URL(url, base)
    parsed.protocol = parsed.protocol.replace(/^http/, "ws")
    return parsed.protocol === "ws:" || parsed.protocol === "wss:" ? parsed : undefined
  } catch {
    return undefined
  }
}

export const redact = (url: URL): string => `${url.protocol}//${url.host}${url.pathname}`

/** A runtime's own message, some of which quote the whole URL. */
export const redactText = (text: string, url: URL): string =>
  text.replace(/\b(wss?|https?):\/\/\S+/g, () => redact(url))
