/** Real Chromium. A tab's errors, among them breaches of the Content-Security-Policy, fail its test. */
import { existsSync } from "node:fs"
import { delimiter, join } from "node:path"
import { type BrowserContextOptions, chromium, type Page } from "playwright-core"
import { expect, onTestFinished } from "vitest"

const findChromium = (): string => {
  const found =
    process.env.CHROMIUM ??
    (process.env.PATH ?? "")
      .split(delimiter)
      .flatMap((folder) => ["chromium", "chromium-browser", "google-chrome"].map((name) => join(folder, name)))
      .find((path) => existsSync(path))
  if (found === undefined) throw new Error("This test needs Chromium: put it on the PATH, or set CHROMIUM to its path")
  return found
}

/**
 * A window, as a function that opens the address in a new tab of it. By default the only `expected` errors are those
 * that Chromium logs for each attempt to reconnect while a server is down.
 */
export const openWindow = async (
  options: BrowserContextOptions = {},
  expected: RegExp = /^WebSocket connection/
): Promise<(url: string) => Promise<Page>> => {
  const browser = await chromium.launch({
    executablePath: findChromium(),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--no-first-run",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync"
    ]
  })
  const errors: Array<string> = []
  onTestFinished(async () => {
    await browser.close()
    expect(errors).toEqual([])
  })
  const context = await browser.newContext(options)
  context.setDefaultTimeout(20_000)
  context.on("weberror", (error) => errors.push(String(error.error())))
  context.on("console", (message) => {
    if (message.type() === "error" && !expected.test(message.text())) errors.push(message.text())
  })
  return async (url) => {
    const page = await context.newPage()
    await page.goto(url)
    return page
  }
}

/** A seat by its accessible name, such as "A1, free". */
export const seat = (page: Page, name: string | RegExp) =>
  page.getByRole("group", { name: "Seats" }).getByRole("button", { name, exact: true })

export const signIn = async (page: Page, name: string): Promise<Page> => {
  await page.getByLabel("Your name").fill(name)
  await page.getByRole("button", { name: "Sign in" }).click()
  await page.getByRole("heading", { name: `Signed in as ${name}` }).waitFor()
  await seat(page, /./).first().waitFor()
  return page
}

/** Waits until the element has this text. */
export const shows = (page: Page, selector: string, text: string): Promise<void> =>
  expect.poll(() => page.locator(selector).textContent(), { timeout: 20_000 }).toBe(text)
