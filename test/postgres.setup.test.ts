import postgres from "postgres"
import { expect, test } from "vitest"

test("every test can reach the run's Postgres", async () => {
  const sql = postgres(process.env.TEST_DATABASE_URL!)
  try {
    expect(await sql`show max_connections`).toEqual([{ max_connections: "300" }])
  } finally {
    await sql.end()
  }
})
