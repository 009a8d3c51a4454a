/** `<` compares UTF-16 units, which puts an emoji before U+FFFF. A database sorts by code point. */
export const compare = (a: string, b: string): number => {
  let index = 0
  while (index < a.length && a[index] === b[index]) index++
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1)
}
