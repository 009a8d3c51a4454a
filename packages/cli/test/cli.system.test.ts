/** The command as a process: pipes, signals and psql. */
import { readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it, vi } from "vitest"
import {
  type Env,
  freshDatabase,
  fromSource,
  launch,
  run,
  temporaryDirectory,
  withSql
} from "../../../apps/demo/test/processes.ts"

const command = fromSource("packages/cli/src/main.ts")
const shell = (script: string, env: Env) =>
  launch(
    [
      "bash",
      "-o",
      "pipefail",
      "-c",
      `foldstream() { ${command.map((word) => `'${word}'`).join(" ")} "$@"; }; ${script}`
    ],
    env
  ).ended

const fileOf = (count: number): string => {
  const file = join(temporaryDirectory(), "events.ndjson")
  const line = (_: unknown, n: number) => `${JSON.stringify({ stream: `a-${n % 97}`, type: "Noted", data: n })}\n`
  writeFileSync(file, Array.from({ length: count }, line).join(""))
  return file
}

it("the SQL of a migration makes, through psql, a store that works", async () => {
  const env = { DATABASE_URL: await freshDatabase(), SCHEMA: `Ünï "q" $$ :x \\ 'y`, FILE: fileOf(3) }
  const script = `foldstream migrate --sql --schema "$SCHEMA" | psql -X -q -v ON_ERROR_STOP=1 "$DATABASE_URL" &&
    for words in status "import $FILE" verify; do foldstream $words --schema "$SCHEMA" || exit; done`
  expect(await shell(script, env), "This test needs psql: apt-get install postgresql").toMatchObject({
    code: 0,
    stderr: "",
    stdout: expect.stringContaining("The log is sound: 3 events")
  })
})

it("export and tail end quietly on a closed pipe, loudly on a full disk, and tail on Ctrl-C", async () => {
  const env = { DATABASE_URL: await freshDatabase(), FILE: fileOf(5000) }
  expect(await shell('foldstream import <(cat "$FILE")', env)).toEqual({
    code: 0,
    stdout: "Imported 5,000 events.\n",
    stderr: ""
  })
  for (const words of ["export", "tail --after 0 --json"]) {
    expect(await shell(`foldstream ${words} | head -n 1`, env)).toEqual({
      code: 0,
      stdout: expect.stringContaining('"position":1,'),
      stderr: ""
    })
  }
  expect(await shell("foldstream export > /dev/full", env)).toMatchObject({
    code: 70,
    stderr: expect.stringContaining("ENOSPC")
  })
  const tail = launch([...command, "tail"], env)
  await tail.printed(/\n5000 /)
  expect(await tail.stop()).toMatchObject({ code: 130, stderr: "" })
})

it("an import that was killed leaves no file behind, and the next run completes it", async () => {
  const [file, env] = [fileOf(60_000), { DATABASE_URL: await freshDatabase(), TMPDIR: temporaryDirectory() }]
  const figures = () =>
    withSql(env.DATABASE_URL, async (sql) => {
      const [row] =
        await sql`select count(*)::int as all, count(*) filter (where data::text::int = position - 1)::int as placed from foldstream.events`
      return row!
    })
  const first = launch([...command, "import", file], env)
  await vi.waitFor(async () => expect((await figures())["all"]).toBeGreaterThan(0), { timeout: 60_000, interval: 10 })
  process.kill(first.pid, "SIGKILL")
  await first.ended
  expect(readdirSync(env.TMPDIR)).toEqual([])

  const { imported, skipped } = JSON.parse(await run([...command, "import", file, "--json"], env))
  expect([imported > 0, skipped > 0]).toEqual([true, true])
  expect(await figures()).toEqual({ all: 60_000, placed: 60_000 })
})
