/** Cuts text into the JSON of single records: lines, the elements of one array, or indented objects as jq prints them. */
import { BadLine } from "./errors.ts"

export interface Splitter {
  readonly push: (text: string) => void
  readonly end: () => void
  /** The line that the text so far ends on. */
  readonly line: () => number
}

type Emit = (text: string, line: number) => void

const tooLong = (line: number, max: number): BadLine =>
  new BadLine({ line, problem: `it goes on for more than ${max} characters, which is too long for one event` })

const splitLines = (emit: Emit, line: number, max: number): Splitter => {
  let rest = ""
  const finish = (text: string): void => {
    // This also drops a byte-order mark, which files that were joined have in the middle.
    const record = text.trim()
    if (record !== "") emit(record, line)
  }
  return {
    push: (text) => {
      let from = 0
      for (let to; (to = text.indexOf("\n", from)) !== -1; from = to + 1, rest = "", line++) {
        finish(rest + text.slice(from, to))
      }
      if ((rest += text.slice(from)).length > max) throw tooLong(line, max)
    },
    end: () => finish(rest),
    line: () => line
  }
}

/** What may come between two objects, and what may then follow. */
const grammar = {
  array: { "[": "first" },
  first: { "{": "comma", "]": "nothing" },
  element: { "{": "comma" },
  comma: { ",": "element", "]": "nothing" },
  nothing: {},
  objects: { "{": "objects" }
} as const
type State = keyof typeof grammar

/** Finds only where each object ends. What lies within is left to the JSON parser. */
const splitObjects = (emit: Emit, line: number, max: number, state: State): Splitter => {
  let [rest, start, depth, inString, escaped] = ["", line, 0, false, false]
  const unexpected = (found: string): BadLine => {
    const expected = Object.keys(grammar[state]).join(" or ") || "nothing after the array"
    return new BadLine({ line, problem: `expected ${expected}, and found ${found}` })
  }
  return {
    push: (text) => {
      let from = 0
      for (let at = 0; at < text.length; at++) {
        const char = text[at]!
        if (char === "\n") {
          if (inString) throw new BadLine({ line, problem: "it is not valid JSON: a string is not closed" })
          line++
        } else if (inString) {
          inString = escaped || char !== '"'
          escaped = !escaped && char === "\\"
        } else if (depth > 0) {
          if (char === '"') inString = true
          else if (char === "{") depth++
          else if (char === "}" && --depth === 0) emit(rest + text.slice(from, at + 1), start)
        } else if (char.trim() !== "") {
          const choices: Partial<Record<string, State>> = grammar[state]
          const next = choices[char]
          if (next === undefined) throw unexpected(JSON.stringify(char))
          state = next
          if (char === "{") [rest, from, start, depth] = ["", at, line, 1]
        }
      }
      if (depth > 0 && (rest += text.slice(from)).length > max) throw tooLong(start, max)
    },
    end: () => {
      if (depth > 0) throw new BadLine({ line: start, problem: "the file ends before this object does" })
      if (state !== "nothing" && state !== "objects") throw unexpected("the end of the file")
    },
    line: () => line
  }
}

export const makeSplitter = (emit: Emit, max: number): Splitter => {
  let chosen: Splitter | undefined
  let [start, line, afterReturn] = ["", 1, false]
  const choose = (): Splitter => {
    const state = start.startsWith("[") ? "array" : start.startsWith("{\n") ? "objects" : undefined
    const splitter = state ? splitObjects(emit, line, max, state) : splitLines(emit, line, max)
    splitter.push(start)
    return splitter
  }
  return {
    push: (raw) => {
      if (raw === "") return
      const text = raw.slice(afterReturn && raw.startsWith("\n") ? 1 : 0).replace(/\r\n?/g, "\n")
      afterReturn = raw.endsWith("\r")
      if (chosen) return chosen.push(text)
      const all = start + text
      start = all.trimStart()
      line += all.slice(0, all.length - start.length).split("\n").length - 1
      if (start.length > 1) chosen = choose()
    },
    end: () => (chosen ?? choose()).end(),
    line: () => chosen?.line() ?? line
  }
}
