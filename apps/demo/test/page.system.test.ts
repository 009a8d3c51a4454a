import type { Page } from "playwright-core"
import { expect, it } from "vitest"
import { openWindow, seat, shows, signIn } from "./browser.ts"
import { numbered, startDemo } from "./demo.ts"
import { freshDatabase } from "./processes.ts"

const onPostgres = async () => startDemo({ DATABASE_URL: await freshDatabase() })

it("of two tabs that go for one seat one gets it, and both see it held and then sold", async () => {
  const { url } = await onPostgres()
  const open = await openWindow()
  const tabs = [await signIn(await open(url), "one"), await signIn(await open(url), "two")]

  await Promise.all(tabs.map((tab) => seat(tab, /^C5,/).dispatchEvent("click")))
  for (const tab of tabs) await seat(tab, /^C5, (your hold|held)$/).waitFor()
  const [winner, loser] = ((await seat(tabs[0]!, "C5, held").isVisible()) ? tabs.toReversed() : tabs) as [Page, Page]
  await seat(winner, "C5, your hold").waitFor()
  await seat(loser, "C5, held").waitFor()
  await shows(loser, "#notice", "Seat C5 is taken.")
  await shows(loser, "#held", "1")

  await winner.getByRole("button", { name: "Buy C5" }).click()
  await seat(winner, "C5, yours").waitFor()
  await seat(loser, "C5, sold").waitFor()
  await shows(loser, "#sold", "1")
  expect(await loser.locator("#events code").allTextContents()).toEqual(["SeatSold", "SeatHeld", "ShowScheduled"])
})

it("a seat can be bought, and another show picked, by keyboard alone", async () => {
  // The server first, since they stop in reverse order and an open page would report its going.
  const { url } = await onPostgres()
  const page = await (await openWindow())(url)
  const press = async (...keys: ReadonlyArray<string>) => {
    for (const key of keys) await page.keyboard.press(key)
  }
  await page.locator("#name:focus").waitFor()
  await press("a", "Enter")
  await seat(page, "A1, free").waitFor()

  await press("Tab", "Tab", "ArrowRight", "ArrowDown", "Enter")
  await seat(page, "B2, your hold").waitFor()
  await press("Tab", "Enter")
  await seat(page, "B2, yours").and(page.locator(":focus")).waitFor()
  await press("Shift+Tab", "ArrowDown")
  await shows(page, "#title", "The Seagull")
  await shows(page, "#free", "32")
})

it("nothing overflows a phone's screen, and markup in a title, a seat or a name stays text", async () => {
  const demo = await onPostgres()
  const markup = "<img src=x onerror=alert(1)>"
  const title = markup + "W".repeat(150)
  await demo.send(demo.admin, "ScheduleShow", { showId: "odd", title, seats: [markup, ...numbered("A", 40)] })
  const page = await (await openWindow({ viewport: { width: 320, height: 640 }, hasTouch: true }))(demo.url)
  const width = () => page.evaluate(() => document.documentElement.scrollWidth)
  expect(await width()).toBe(320)
  await signIn(page, markup)
  expect(await width()).toBe(320)

  await page.getByLabel("Show", { exact: true }).selectOption("odd")
  await shows(page, "#title", title)
  await seat(page, `${markup}, free`).tap()
  await page.getByRole("button", { name: `Buy ${markup}` }).waitFor()
  expect(await width()).toBe(320)
  expect(await page.locator("main img").count()).toBe(0)
  expect((await fetch(demo.url)).headers.get("content-security-policy")).toContain("script-src 'self';")
})

it("forget me signs out every tab of that customer, and their name then starts afresh", async () => {
  const { url } = await onPostgres()
  const open = await openWindow()
  const [first, second] = [await signIn(await open(url), "one"), await signIn(await open(url), "one")]
  await first.getByLabel("E-mail").fill("one@example.com")
  await first.getByRole("button", { name: "Save" }).click()
  await expect.poll(() => second.getByLabel("E-mail").inputValue(), { timeout: 20_000 }).toBe("one@example.com")

  first.once("dialog", (dialog) => void dialog.accept())
  await first.getByRole("button", { name: "Forget me" }).click()
  for (const tab of [first, second]) {
    await tab.getByLabel("Your name").waitFor()
    await shows(tab, "#notice", "Your name and e-mail have been erased.")
  }
  await signIn(second, "one")
  expect(await second.getByLabel("E-mail").inputValue()).toBe("")
})

it("a tab says when the server is away, and then catches up with no gap and no repeat", async () => {
  const env = { DATABASE_URL: await freshDatabase() }
  const [demo, other] = await Promise.all([startDemo(env), startDemo(env)])
  const page = await signIn(await (await openWindow())(demo.url), "one")
  await shows(page, "#connection", "connected")

  await demo.stop()
  await shows(page, "#connection", "reconnecting")
  await other.send(await other.signIn("two"), "HoldSeat", { showId: "tempest", seat: "A1" })
  await startDemo({ ...env, PORT: demo.port })
  await seat(page, "A1, held").waitFor()
  await shows(page, "#connection", "connected")
  expect(await page.locator("#events code").allTextContents()).toEqual(["SeatHeld", "ShowScheduled"])
})

it("a show's viewers are counted across nodes, each person once, and not those of a node that was killed", async () => {
  const env = { DATABASE_URL: await freshDatabase() }
  const [demo, other] = await Promise.all([startDemo(env), startDemo(env)])
  const open = await openWindow()
  const [alone, two] = ["1 person is looking at this show", "2 people are looking at this show"]
  const page = await signIn(await open(demo.url), "one")
  await shows(page, "#viewers", alone)
  const again = await signIn(await open(other.url), "one")
  await shows(again, "#viewers", alone)
  const second = await signIn(await open(other.url), "two")
  for (const tab of [page, again, second]) await shows(tab, "#viewers", two)

  await second.getByLabel("Show", { exact: true }).selectOption("seagull")
  await shows(page, "#viewers", alone)
  await second.getByLabel("Show", { exact: true }).selectOption("tempest")
  await shows(page, "#viewers", two)

  process.kill(other.pid, "SIGKILL")
  await expect.poll(() => page.locator("#viewers").textContent(), { timeout: 60_000 }).toBe(alone)
})
