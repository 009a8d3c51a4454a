/**
 * A frame as NOTIFY payloads, which hold under 8,000 bytes. Those of one transaction arrive together and in order, and
 * the number on each keeps Postgres from folding two that are alike.
 */
const pieceLength = 7900

/** A frame is JSON, so it can be made ASCII: a character is then a byte, in every server encoding. */
export const split = (frame: string): Array<string> => {
  const ascii = frame.replace(/[\u0080-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
  const length = Math.ceil(ascii.length / pieceLength)
  return Array.from(
    { length },
    (_, at) => `${at + 1}/${length} ${ascii.slice(at * pieceLength, (at + 1) * pieceLength)}`
  )
}

/** Takes payloads, and gives each frame that is whole. One with no number is passed on, to be judged as a frame. */
export const joiner = (onFrame: (frame: string) => void): ((payload: string) => void) => {
  let pieces: Array<string> = []
  return (payload) => {
    const [header, number, total] = /^(\d{1,5})\/(\d{1,5}) /.exec(payload) ?? []
    if (header === undefined) return onFrame(payload)
    if (number === "1") pieces = []
    if (Number(number) !== pieces.length + 1) return
    pieces.push(payload.slice(header.length))
    if (number === total) onFrame(pieces.splice(0).join(""))
  }
}
