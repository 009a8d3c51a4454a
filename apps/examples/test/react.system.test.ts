import type { Page } from "playwright-core"
import { expect, it } from "vitest"
import { startProxy } from "../../../test/proxy.ts"
import { openWindow, shows } from "../../demo/test/browser.ts"
import { fromSource, launch } from "../../demo/test/processes.ts"

const join = async (page: Page, name: string): Promise<void> => {
  await page.getByLabel("Name").fill(name)
  await page.getByRole("button", { name: "Join" }).click()
}

const seated = (page: Page, ...names: ReadonlyArray<string>): Promise<void> =>
  expect.poll(() => page.getByRole("listitem").allTextContents(), { timeout: 20_000 }).toEqual(names)

it("the React page shows live state and a typed rejection, and sends what was asked while it was offline", async () => {
  const address = /http:\/\/127\.0\.0\.1:(\d+)/
  const printed = await launch(fromSource("apps/examples/src/react/server.ts"), { PORT: "0" }).printed(address)
  const [url, port] = address.exec(printed)!
  await using proxy = await startProxy([Number(port)])
  const open = await openWindow()
  const [steady, flaky] = [await open(url), await open(`http://127.0.0.1:${proxy.port}`)]

  await join(steady, "ada")
  await seated(flaky, "ada")
  proxy.admit("refuse")
  proxy.cut()
  await shows(flaky, "[role=status]", "reconnecting")
  await join(flaky, "cy")
  await join(steady, "bob")
  await seated(steady, "ada", "bob")
  proxy.admit("forward")
  for (const page of [steady, flaky]) await seated(page, "ada", "bob", "cy")
  await shows(flaky, "[role=status]", "connected")

  await join(flaky, "di")
  await shows(flaky, "[role=alert]", "All 3 seats are taken.")
})
