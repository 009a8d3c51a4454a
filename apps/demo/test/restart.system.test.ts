import { expect, it } from "vitest"
import { openWindow, seat, shows, signIn } from "./browser.ts"
import { startDemo } from "./demo.ts"
import { freshDatabase } from "./processes.ts"

it("the page recovers by itself from a stop and from a crash, and a click made meanwhile takes effect once", async () => {
  const env = { DATABASE_URL: await freshDatabase() }
  let demo = await startDemo(env)
  const page = await signIn(await (await openWindow())(demo.url), "one")
  let loads = 0
  page.on("load", () => loads++)

  for (const [signal, name] of [
    ["SIGTERM", "A1"],
    ["SIGKILL", "A2"]
  ] as const) {
    process.kill(demo.pid, signal)
    await demo.ended
    await shows(page, "#connection", "reconnecting")
    await seat(page, `${name}, free`).click()
    demo = await startDemo({ ...env, PORT: demo.port })
    await seat(page, `${name}, your hold`).waitFor()
    await shows(page, "#notice", `You are holding seat ${name}.`)
    await shows(page, "#connection", "connected")
  }

  // The count comes from a projection, whose lease the crashed server has to lose first.
  await expect.poll(() => page.locator("#held").textContent(), { timeout: 60_000 }).toBe("2")
  expect(await page.locator("#events code").allTextContents()).toEqual(["SeatHeld", "SeatHeld", "ShowScheduled"])
  expect(loads).toBe(0)
})
