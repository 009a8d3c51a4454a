import { expect, it } from "vitest"
import { startDemo } from "./demo.ts"
import { freshDatabase, withSql } from "./processes.ts"

/** Every row of every table, as text. */
const dump = (url: string): Promise<string> =>
  withSql(url, async (sql) => {
    const tables = await sql`select tablename from pg_tables where schemaname = 'foldstream'`
    const rows = tables.map(async (row) => await sql.unsafe(`select t::text from foldstream.${row["tablename"]} t`))
    return JSON.stringify(await Promise.all(rows))
  })

it("an erased customer is gone from every node and from the database, and their name starts afresh", async () => {
  const env = { DATABASE_URL: await freshDatabase() }
  const [one, two] = await Promise.all([startDemo(env), startDemo(env)])
  const [name, email] = ["Test Customer", "test.customer@example.com"]
  const [first, again] = await Promise.all([one.signIn(name), two.signIn(` ${name} `)])
  expect(again).toEqual(first)
  const { position } = (await one.http(first, "/commands/ChangeEmail", { email })).body
  expect(await one.send(first, "HoldSeat", { showId: "tempest", seat: "A1" })).toBe("ok")

  const paths = [`/streams/customer-${first.customer}`, `/projections/profiles/${first.customer}?atLeast=${position}`]
  const shown = async () => {
    const answers = await Promise.all([one, two].flatMap((node) => paths.map((path) => node.http(node.admin, path))))
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200])
    return answers.map(({ body }) => [name, email].filter((text) => JSON.stringify(body).includes(text)).length)
  }
  expect(await shown()).toEqual([2, 2, 2, 2])
  const keys = await withSql(
    env.DATABASE_URL,
    async (sql) => await sql`select value->>'key' as key from foldstream.documents where collection = 'subjects'`
  )
  const key: string = keys[0]!["key"]
  const before = await dump(env.DATABASE_URL)
  expect([name, email, key, "name:"].map((text) => before.includes(text))).toEqual([false, false, true, true])

  expect(await two.send(first, "ForgetMe", {})).toBe("ok")
  expect(await shown()).toEqual([0, 0, 0, 0])
  const after = await dump(env.DATABASE_URL)
  expect([name, email, key, "name:"].filter((text) => after.includes(text))).toEqual([])
  expect(await one.send(first, "ChangeEmail", { email })).toBe("Unauthenticated")

  const second = await one.signIn(name)
  expect(second.customer).not.toBe(first.customer)
  expect(await two.send(second, "BuySeat", { showId: "tempest", seat: "A1" })).toBe("NotYourHold")
  expect(await two.send(second, "ChangeEmail", { email })).toBe("ok")
  expect(await shown()).toEqual([0, 0, 0, 0])
})

it("each caller reaches only what is theirs, and bad input names its field", async () => {
  const demo = await startDemo({ STORE: "memory", ADMIN_TOKEN: "given-token" })
  expect(demo.banner).toContain("in memory")
  expect(demo.banner).not.toContain("given-token")
  const [ada, other] = await Promise.all([demo.signIn("ada"), demo.signIn("admin")])
  const forged = { token: `${ada.customer}.${other.token.split(".")[1]}` }
  const statuses = (path: string) =>
    Promise.all([ada, demo.admin, other, forged, undefined].map(async (as) => (await demo.http(as, path)).status))

  expect(await statuses("/streams/show-tempest")).toEqual([200, 200, 200, 401, 401])
  expect(await statuses("/projections/sales/tempest")).toEqual([200, 200, 200, 401, 401])
  expect(await statuses(`/streams/customer-${ada.customer}`)).toEqual([200, 200, 403, 401, 401])
  expect(await statuses(`/projections/profiles/${ada.customer}`)).toEqual([200, 200, 403, 401, 401])

  const show = { showId: "new", title: "New", seats: ["A1"] }
  expect(await demo.send(other, "ScheduleShow", show)).toBe("Forbidden")
  expect(await demo.send(demo.admin, "ForgetMe", {})).toBe("Forbidden")

  for (const [as, path, body, field] of [
    [undefined, "/demo/sign-in", {}, "name"],
    [undefined, "/demo/sign-in", { name: "  " }, "name"],
    [undefined, "/demo/sign-in", { name: "x".repeat(101) }, "name"],
    [ada, "/commands/ChangeEmail", { email: "nobody" }, "payload.email"],
    [ada, "/commands/HoldSeat", { showId: "tempest" }, "payload.seat"],
    [demo.admin, "/commands/ScheduleShow", { ...show, seats: [] }, "payload.seats"],
    [demo.admin, "/commands/ScheduleShow", { ...show, seats: ["A1", "A1"] }, "payload.seats"]
  ] as const) {
    expect(await demo.http(as, path, body)).toMatchObject({ status: 400, body: { code: "InvalidInput", field } })
  }
  expect((await demo.http(ada, "/streams/show-new")).body.events).toEqual([])
})
