/** @jsxImportSource preact */
/** Values as text. Nothing here, or anywhere on the page, parses markup. */
import { href } from "./address.ts"

export const number = (value: number): string => value.toLocaleString("en")

export const count = (value: number, noun: string): string => `${number(value)} ${noun}${value === 1 ? "" : "s"}`

const units = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
  ["s", 1000]
] as const

export const duration = (millis: number): string => {
  const [unit, size] = units.find(([, size]) => millis >= size * 2) ?? ["ms", 1]
  return `${Math.round(millis / size)} ${unit}`
}

/** In the browser's time zone. */
export const Time = ({ at }: { readonly at: string }) => (
  <time dateTime={at} title={at}>
    {new Date(at).toLocaleString("sv")}
  </time>
)

export const StreamLink = ({ stream, version }: { readonly stream: string; readonly version?: number }) => (
  <a href={href("stream", { name: stream, version })} title={stream}>
    {stream}
  </a>
)

export const EventLink = ({ position }: { readonly position: number }) => (
  <a href={href("event", { position })}>{number(position)}</a>
)

/** From green to violet, so that no type looks like an error or a warning. */
const hue = (text: string): number =>
  150 + Array.from(text).reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 181, 7)

/** Each type keeps its colour, which makes a log easy to scan. */
export const Type = ({ type }: { readonly type: string }) => (
  <span class="type" style={{ "--hue": String(hue(type)) }} title={type}>
    {type}
  </span>
)

const tokens = /("(?:[^"\\]|\\.)*":?|-?\d[\d.e+-]*|true|false|null)/
const kindOf = (token: string): string => (token.endsWith(":") ? "key" : token.startsWith('"') ? "string" : "literal")

export const Json = ({ value, label }: { readonly value: unknown; readonly label: string }) => {
  const text = JSON.stringify(value, null, 2)
  return (
    <pre tabIndex={0} role="region" aria-label={label}>
      {text.length > 50_000
        ? text
        : text.split(tokens).map((part, index) => (index % 2 === 0 ? part : <span class={kindOf(part)}>{part}</span>))}
    </pre>
  )
}
