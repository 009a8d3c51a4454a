/** A cursor as clients hold it: opaque text that names an event as well as its position. */
import type { Cursor } from "#core"

const pattern = /^([\da-z]{1,11})(?:\.([\da-f]{8})([\da-f]{4})([\da-f]{4})([\da-f]{4})([\da-f]{12}))?$/

export const format = ({ position, id }: Cursor): string =>
  id === undefined ? position.toString(36) : `${position.toString(36)}.${id.replaceAll("-", "")}`

/** `undefined` for anything that `format` did not make from an event or from the start of the log. */
export const parse = (text: string): Cursor | undefined => {
  const [, digits, ...parts] = pattern.exec(text) ?? []
  const position = Number.parseInt(digits ?? "", 36)
  if (parts[0] === undefined) return text === "0" ? { position: 0 } : undefined
  return Number.isSafeInteger(position) ? { position, id: parts.join("-") } : undefined
}
