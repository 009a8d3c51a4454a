import { expect, it } from "vitest"
import { startDemo } from "./demo.ts"
import { freshDatabase, withSql } from "./processes.ts"

it("a hold expires exactly once although its server was killed, and a bought seat does not", async () => {
  const DATABASE_URL = await freshDatabase()
  const env = { DATABASE_URL, HOLD_SECONDS: "3" }
  const first = await startDemo(env)
  const ada = await first.signIn("ada")
  for (const [command, seat] of [
    ["HoldSeat", "A1"],
    ["BuySeat", "A1"],
    ["HoldSeat", "A2"]
  ] as const) {
    expect(await first.send(ada, command, { showId: "tempest", seat })).toBe("ok")
  }
  process.kill(first.pid, "SIGKILL")
  await first.ended
  const released = () =>
    withSql(DATABASE_URL, async (sql) => [
      ...(await sql`select data ->> 'seat' as seat from foldstream.events where type = 'SeatReleased'`)
    ])
  expect(await released()).toEqual([])

  const [second] = await Promise.all([startDemo(env), startDemo(env), startDemo(env)])
  const waiting = { timeout: 30_000, interval: 200 }
  await expect
    .poll(async () => (await second.http(ada, "/projections/sales/tempest")).body.state, waiting)
    .toMatchObject({ held: 0, sold: 1 })
  await expect
    .poll(
      () =>
        withSql(
          DATABASE_URL,
          async (sql) => (await sql`select from foldstream.documents where collection like 'timers/%'`).length
        ),
      waiting
    )
    .toBe(0)
  expect(await released()).toEqual([{ seat: "A2" }])
})
