/** Two processes of the demo, which share nothing but a Postgres. */
import { expect, it } from "vitest"
import { main, startDemo } from "../../../apps/demo/test/demo.ts"
import { freshDatabase, fromSource, launch } from "../../../apps/demo/test/processes.ts"
import { browser, credentials, disconnectAll, query, same } from "./clients.ts"
import { libraryCases } from "./libraries.ts"
import { receiver } from "./nodes.ts"

const pusher = {
  PUSHER_APP_ID: credentials.appId,
  PUSHER_APP_KEY: credentials.key,
  PUSHER_APP_SECRET: credentials.secret
}

it("the real libraries work from a node on Node to one on Bun, and the other way", async () => {
  const env = { ...pusher, DATABASE_URL: await freshDatabase() }
  const ports = [Number((await startDemo(env)).port), Number((await startDemo(env, fromSource(main, "bun"))).port)]
  for (const [one, two] of [ports, ports.toReversed()]) {
    for (const run of Object.values(libraryCases)) await run(one!, two!)
    disconnectAll()
    for (const port of ports) await same(() => query(port, "/channels"), { channels: {} })
  }
})

it("the members of a killed node are removed, and the survivor sends the webhooks", async () => {
  const { seen, webhook } = await receiver()
  const env = { ...pusher, PUSHER_WEBHOOK_URL: webhook.url, DATABASE_URL: await freshDatabase() }
  const [doomed, survivor] = [await startDemo(env), await startDemo(env)]
  const { heard } = await browser(Number(survivor.port), "ada").join("presence-a")
  await same(seen, ["channel_occupied presence-a", "member_added presence-a ada"])
  await browser(Number(doomed.port), "bob").join("presence-a")
  await same(() => [heard.length, seen().length], [1, 3])
  process.kill(doomed.pid, "SIGKILL")
  await same(() => heard.map(([event]) => event), ["pusher:member_added", "pusher:member_removed"])
  await same(() => seen().at(-1), "member_removed presence-a bob")
})

it("the demo does not start with only some of the credentials", async () => {
  const env = { PORT: "0", STORE: "memory", PUSHER_APP_ID: "42" }
  const { code, stderr } = await launch(fromSource(main), env).ended
  expect([code, stderr]).toEqual([1, expect.stringContaining("Set all of PUSHER_APP_ID")])
})
