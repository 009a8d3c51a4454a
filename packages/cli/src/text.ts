/** Text for a terminal. Names and data are written by users, and must not be able to steer it. */

/** Control characters but the line feed, and the marks that reorder or break a line. */
const steering = /[^\P{Cc}\n]|[\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu

/** The escapes are JSON's, so JSON means the same afterwards. */
export const harmless = (text: string): string =>
  text.replace(steering, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`)

export const withoutPasswords = (text: string): string =>
  text.replace(/(:\/\/[^:\s]*:).*@/g, "$1***@").replace(/(password\s*=\s*)[^\s&]+/gi, "$1***")

export type Cell = string | number | Date | undefined

export const cell = (value: Cell): string =>
  value instanceof Date ? value.toISOString() : harmless(String(value ?? "-")).replaceAll("\n", "\\n")

export const count = (amount: number, noun: string): string =>
  `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`
