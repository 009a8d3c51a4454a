/** Reads and checks a whole ticket log, before anything is sent. */
import { Effect, Result, Schema, SchemaIssue } from "effect"
import type { Command } from "foldstream"
import { createHash } from "node:crypto"
import { readFile } from "node:fs/promises"
import type { RecordActivity } from "./tickets.ts"

export class BadFile extends Schema.TaggedError<BadFile>()("BadFile", { message: Schema.String }) {}

/** With a T between the date and the time, where databases write a space, so that times sort as text. */
const toIso = (text: string): string => text.replace(" ", "T")

// A date that does not exist, such as 30 February, comes back from `Date` as another.
const isTime = (text: string): boolean => new Date(`${toIso(text)}Z`).toJSON() === `${toIso(text)}.000Z`

const Line = Schema.Struct({
  stream: Schema.String.check(Schema.isPattern(/^ticket-[^\s\p{C}]{1,100}$/u, { message: 'expected "ticket-<id>"' })),
  type: Schema.Literal("ActivityCompleted"),
  data: Schema.Struct({
    activity: Schema.Int.check(Schema.isGreaterThan(0)),
    at: Schema.String.check(Schema.makeFilter(isTime, { message: "expected a time like 2024-01-31T09:30:00" }))
  })
})

const decodeLine = Schema.decodeUnknownResult(Schema.fromJsonString(Line))
const format = SchemaIssue.makeFormatterStandardSchemaV1()

const problemOf = ({ issue }: Schema.SchemaError): string => {
  const [first] = format(issue).issues
  return first?.path?.length ? `${first.path.map(String).join(".")}: ${first.message}` : "expected one JSON object"
}

/** UTF-8, unless a byte-order mark says otherwise, as in the files that Windows PowerShell writes. */
const decodeText = (bytes: Buffer): string => {
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)] ?? "utf-8"
  return new TextDecoder(encoding, { fatal: true }).decode(bytes)
}

export const readCommands = Effect.fnUntraced(function* (
  path: string
): Effect.fn.Return<ReadonlyArray<Command.Input<typeof RecordActivity>>, BadFile> {
  const bytes = yield* Effect.tryPromise({
    try: () => readFile(path),
    catch: (error) => new BadFile({ message: `Cannot read ${path}. ${String(error)}` })
  })
  const text = yield* Effect.try({
    try: () => decodeText(bytes),
    catch: () => new BadFile({ message: `${path} is not UTF-8 text. Save it as UTF-8.` })
  })

  const entries = []
  for (const [index, line] of text.split(/\r\n|\r|\n/).entries()) {
    if (line.trim() === "") continue
    const decoded = decodeLine(line.trim())
    if (Result.isFailure(decoded)) {
      const problem = problemOf(decoded.failure)
      return yield* new BadFile({ message: `${path}, line ${index + 1}: ${problem}. Nothing was sent.` })
    }
    const { stream, data } = decoded.success
    entries.push({ ticket: stream.slice("ticket-".length), activity: data.activity, at: toIso(data.at) })
  }
  if (entries.length === 0) return yield* new BadFile({ message: `${path} holds no events` })

  // Of the content and not the bytes, so that the file is still known after an editor has saved it differently.
  const file = createHash("sha256").update(JSON.stringify(entries)).digest("hex").slice(0, 32)
  return entries.map((entry, index) => ({ ...entry, file, place: index + 1 }))
})
