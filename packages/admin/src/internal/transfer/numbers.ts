/** `JSON.parse` rounds what a double cannot hold, and says nothing. */

/** Up to 15 digits without an exponent always survive, so most lines need no closer look. */
const suspect = /[:,[]\s*-?(?:[\d.]{16}|[\d.]+[eE])/
const escapes = /\\./g
const stringsAndNumbers = /"[^"]*"|-?\d[\d.eE+-]*/g

/** One spelling for each magnitude: its significant digits, and where the point goes. */
const normal = (number: string): string => {
  const [, whole = "", fraction = "", exponent = "0"] = /^-?(\d*)\.?(\d*)(?:e(.*))?/i.exec(number)!
  const digits = (whole + fraction).replace(/^0+/, "")
  let end = digits.length
  while (digits[end - 1] === "0") end--
  return end === 0 ? "0" : `${digits.slice(0, end)}e${digits.length - fraction.length + Number(exponent)}`
}

/** The first number in this valid JSON that would not read back with the same value. */
export const findInexact = (json: string): string | undefined => {
  if (!suspect.test(json)) return undefined
  for (const [token] of json.replace(escapes, "").matchAll(stringsAndNumbers)) {
    if (!token.startsWith('"') && normal(token) !== normal(String(Number(token)))) return token
  }
  return undefined
}
