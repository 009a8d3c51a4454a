/** Bytes as text, in the encoding that their start shows. Nothing is ever replaced with U+FFFD. */

type Encoding = "utf-8" | "utf-16le" | "utf-16be"

/** With a `problem`, the text is what came before it. */
export interface Decoded {
  readonly text: string
  readonly problem?: string
}

const otherFormats = [
  [/^(fffe0000|0000feff|..000000|000000..)/, "UTF-32. Save it as UTF-8"],
  [/^1f8b/, "compressed with gzip. Pipe it through gunzip"],
  [/^504b0304/, "a zip archive. Unpack it"]
] as const

/** JSON starts with an ASCII character, so UTF-16 shows even without a byte-order mark. */
const detect = ([first, second]: Uint8Array): Encoding => {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le"
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8"
}

/** Where the last character starts if it may be incomplete, and otherwise the end. */
const boundary = (bytes: Uint8Array, encoding: Encoding): number => {
  let end = bytes.length
  if (encoding === "utf-8") {
    while (end > bytes.length - 3 && bytes[end - 1]! >> 6 === 2) end--
    return bytes[end - 1]! >= 0xc0 ? end - 1 : bytes.length
  }
  end -= end % 2
  return bytes[end - (encoding === "utf-16le" ? 1 : 2)]! >> 2 === 0x36 ? end - 2 : end
}

const decode = (bytes: Uint8Array, encoding: Encoding, stream = false): string | undefined => {
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: true }).decode(bytes, { stream })
  } catch {
    return undefined
  }
}

const validStart = (bytes: Uint8Array, encoding: Encoding): string => {
  let [good, bad] = [0, bytes.length]
  while (bad - good > 1) {
    const middle = (good + bad) >> 1
    if (decode(bytes.subarray(0, middle), encoding, true) === undefined) bad = middle
    else good = middle
  }
  return decode(bytes.subarray(0, good), encoding, true)!
}

const concat = (first: Uint8Array, second: Uint8Array): Uint8Array => {
  if (first.length === 0) return second
  const both = new Uint8Array(first.length + second.length)
  both.set(first)
  both.set(second, first.length)
  return both
}

/** Takes each chunk in turn, and then `undefined`. */
export const makeDecoder = (): ((chunk: Uint8Array | undefined) => Decoded) => {
  let held: Uint8Array = new Uint8Array()
  let encoding: Encoding | undefined
  return (chunk) => {
    const bytes = (held = chunk ? concat(held, chunk) : held)
    if (encoding === undefined) {
      if (chunk && bytes.length < 4) return { text: "" }
      const start = Array.from(bytes.subarray(0, 4), (byte) => byte.toString(16).padStart(2, "0")).join("")
      const format = otherFormats.find(([pattern]) => pattern.test(start))
      if (format) return { text: "", problem: `the file is ${format[1]} first.` }
      encoding = detect(bytes)
    }
    const whole = bytes.subarray(0, chunk ? boundary(bytes, encoding) : bytes.length)
    held = bytes.slice(whole.length)
    const text = decode(whole, encoding)
    if (text !== undefined) return { text }
    const problem = `it has bytes that are not valid ${encoding.toUpperCase()}. If the file is in another encoding, such as Windows-1252, save it as UTF-8.`
    return { text: validStart(whole, encoding), problem }
  }
}
