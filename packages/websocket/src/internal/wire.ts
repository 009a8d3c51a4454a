/** Text frames as a server puts them on the wire (RFC 6455, 5.2). They are not masked, so every client gets the same bytes. */

const finalText = 0x81

const headerOf = (length: number): Uint8Array => {
  if (length < 126) return Uint8Array.of(finalText, length)
  if (length < 65_536) return Uint8Array.of(finalText, 126, length >>> 8, length)
  return Uint8Array.of(finalText, 127, 0, 0, 0, 0, length >>> 24, length >>> 16, length >>> 8, length)
}

const known = new WeakMap<ReadonlyArray<string>, Uint8Array>()

export const toWire = (frames: ReadonlyArray<string>): Uint8Array => {
  let wire = known.get(frames)
  if (wire === undefined) {
    wire = Buffer.concat(frames.map((frame) => Buffer.from(frame)).flatMap((bytes) => [headerOf(bytes.length), bytes]))
    known.set(frames, wire)
  }
  return wire
}
