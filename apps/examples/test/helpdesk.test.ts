import { Effect } from "effect"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { expect, it } from "vitest"
import { freshDatabase, fromSource, launch, run, temporaryDirectory, withSql } from "../../demo/test/processes.ts"
import { readCommands } from "../src/helpdesk/file.ts"

const helpdesk = (path: string) => [...fromSource("apps/examples/src/helpdesk.ts"), path]

/** Made up: it has two identical lines, and a ticket whose time goes backwards. */
const sample = fileURLToPath(new URL("tickets.ndjson", import.meta.url))
const text = readFileSync(sample, "utf8")

const saved = (content: string | Buffer): string => {
  const path = join(temporaryDirectory(), "tickets.ndjson")
  writeFileSync(path, content)
  return path
}

it("an import gives the file's figures, and another adds nothing even after the keys have expired", async () => {
  const env = { DATABASE_URL: await freshDatabase() }
  const figures = [
    "Events: 8",
    "Streams: 3",
    "Longest stream: ticket-1, 4 events",
    "Events by activity: 1: 3, 6: 2, 8: 2, 9: 1",
    "Tickets by last activity: 6: 2, 9: 1",
    "Tickets whose time goes backwards: 1"
  ].join("\n")
  expect(await run(helpdesk(sample), env)).toContain(`${figures}\nAdded: 8 events`)
  expect(await run(helpdesk(sample), env)).toContain(`${figures}\nAdded: 0 events`)
  await withSql(env.DATABASE_URL, async (sql) => await sql`delete from helpdesk.idempotency_keys`)
  expect(await run(helpdesk(sample), env)).toContain(`${figures}\nAdded: 0 events`)
})

it("a bad line stops the import before it opens the database", async () => {
  const env = { DATABASE_URL: await freshDatabase() }
  const { code, stderr } = await launch(helpdesk(saved(`${text}{"stream":\n`)), env).ended
  expect(code).toBe(1)
  expect(stderr).toMatch(/^.*, line 9: expected one JSON object\. Nothing was sent\.\n$/)
  const schemas = await withSql(env.DATABASE_URL, async (sql) => await sql`select nspname from pg_namespace`)
  expect(schemas.map((row) => row["nspname"])).not.toContain("helpdesk")
})

it.for<[string, string | Buffer, RegExp]>([
  ["a date that does not exist", text.replace("02-29", "02-30"), /line 7: data\.at: expected a time like/],
  ["an activity in quotes", text.replace(":6,", ':"6",'), /line 5: data\.activity/],
  ["another kind of stream", text.replace("ticket-2", "order-2"), /line 2: stream/],
  ["a legacy code page", Buffer.from(text, "latin1"), /is not UTF-8/],
  ["an empty file", "\n", /holds no events/]
])("%s is refused by name", async ([, content, message]) => {
  expect((await Effect.runPromise(Effect.flip(readCommands(saved(content))))).message).toMatch(message)
})

it.for<[string, string | Buffer]>([
  ["a byte-order mark, CRLF and blank lines", `\ufeff${text.replaceAll("\n", "\r\n\r\n")}`],
  ["a space between date and time", text.replaceAll("T", " ")],
  ["UTF-16", Buffer.from(`\ufeff${text}`, "utf16le")]
])("the file is the same file when saved with %s", async ([, content]) => {
  expect(await Effect.runPromise(readCommands(saved(content)))).toEqual(await Effect.runPromise(readCommands(sample)))
})
