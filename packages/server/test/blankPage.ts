import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import type { Page } from "playwright-core"
import { onTestFinished } from "vitest"
import { openWindow } from "../../../apps/demo/test/browser.ts"

/** An empty page in real Chromium, on an origin of its own. */
export const blankPage = async (): Promise<{ readonly page: Page; readonly origin: string }> => {
  const server = createServer((_, response) => response.setHeader("content-type", "text/html").end("<body>"))
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => void server.close())
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  return { page: await (await openWindow())(origin), origin }
}
