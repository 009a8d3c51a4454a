/** The `foldstream` command as a user runs it: start-up, checking the file and migrating all count. */
import { Effect } from "effect"
import { execFile } from "node:child_process"
import * as Fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { promisify } from "node:util"
import { freshDatabase } from "../database.ts"
import { payload } from "../domain.ts"
import { expectEqual, range, type Row, seconds, single } from "../measure.ts"
import { megabytes } from "../task.ts"

const events = 1_000_000
const streams = 10_000
const main = `${import.meta.dirname}/../../../../dist/cli/src/main.js`
const reportPeak = "data:text/javascript,process.on('exit', () => console.error(process.resourceUsage().maxRSS))"

/** No two neighbours share a stream, which is the most work for the store. */
const line = (n: number): string =>
  `${JSON.stringify({ stream: `meter-${n % streams}`, type: "Measured", data: payload(n) })}\n`

export const importing: Row = Effect.gen(function* () {
  const directory = yield* Effect.acquireRelease(
    Effect.sync(() => Fs.mkdtempSync(join(tmpdir(), "foldstream-bench-"))),
    (path) => Effect.sync(() => Fs.rmSync(path, { recursive: true }))
  )
  const file = join(directory, "events.ndjson")
  for (const page of range(events / 1000))
    Fs.appendFileSync(
      file,
      range(1000, page * 1000)
        .map(line)
        .join("")
    )

  const { url, run } = yield* freshDatabase()
  let peak = 0
  const elapsed = yield* seconds(
    Effect.promise(async (signal) => {
      const args = ["--import", reportPeak, main, "import", file]
      const { stderr } = await promisify(execFile)(process.execPath, args, {
        env: { ...process.env, DATABASE_URL: url },
        signal
      })
      peak = Number(stderr.trim().split("\n").at(-1)) * 1024
    })
  )
  const [stored] = yield* run(
    "select count(*)::integer as events, max(version)::integer as version from foldstream.events"
  )
  yield* expectEqual("The log", { ...stored }, { events, version: events / streams })
  return [single("events/s", events / elapsed, { "peak resident MB": megabytes(peak) })]
})
