import { describe, expect, it } from "vitest"
import { openWindow, seat, signIn } from "../../apps/demo/test/browser.ts"
import { main, startDemo } from "../../apps/demo/test/demo.ts"
import { lifecycleTests } from "../../apps/demo/test/lifecycle.ts"
import { freshDatabase, fromSource, run } from "../../apps/demo/test/processes.ts"

const vitestOnBun = (...args: ReadonlyArray<string>) => run(["bun", "--bun", "vitest", "run", ...args])

it("the contract suites pass on Bun", async () => {
  expect(await vitestOnBun("--project", "contracts", "--reporter", "verbose")).toMatch(/✓.*\bBun\b/)
})

it("the WebSocket acceptor's tests pass on Bun", async () => {
  expect(await vitestOnBun("--project", "unit", "packages/websocket/test/acceptor.test.ts")).toMatch(/\d+ passed/)
})

it("the SSE transport's tests pass on Bun", async () => {
  expect(await vitestOnBun("--project", "unit", "packages/sse/test/sse.test.ts")).toMatch(/\d+ passed/)
})

describe("the demo on Bun", () => {
  lifecycleTests(fromSource(main, "bun"))

  it("`bun run start` runs on Bun itself, and serves a page that works", async () => {
    const demo = await startDemo({ DATABASE_URL: await freshDatabase() }, ["bun", "run", "start"])
    expect(demo.banner).toContain("on Bun")
    const page = await signIn(await (await openWindow())(demo.url), "one")
    await seat(page, "A1, free").click()
    await seat(page, "A1, your hold").waitFor()
  })
})
