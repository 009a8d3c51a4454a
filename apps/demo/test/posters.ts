/** Pictures to upload, and the admin's side of the page. */
import { readdirSync } from "node:fs"
import { join } from "node:path"
import { crc32 } from "node:zlib"
import type { Page } from "playwright-core"
import sharp from "sharp"
import { expect } from "vitest"
import type { Demo } from "./demo.ts"

/** Uncompressed, so it has three bytes for each pixel. */
export const png = (width: number, height: number): Promise<Buffer> =>
  sharp({ create: { width, height, channels: 3, background: "navy" } })
    .png({ compressionLevel: 0 })
    .toBuffer()

/** A small PNG whose header claims another size. */
export const claiming = async (width: number, height: number): Promise<Buffer> => {
  const bytes = await png(100, 100)
  bytes.writeUInt32BE(width, 16)
  bytes.writeUInt32BE(height, 20)
  bytes.writeUInt32BE(crc32(bytes.subarray(12, 29)), 29)
  return bytes
}

export const enterToken = async (page: Page, token: string): Promise<void> => {
  await page.getByText("I am the admin").click()
  await page.getByLabel("Admin token").fill(token)
  await page.keyboard.press("Enter")
}

export const signInAsAdmin = async (page: Page, { admin }: Demo): Promise<Page> => {
  await enterToken(page, admin.token)
  await page.getByText("JPEG, PNG or WebP").waitFor()
  return page
}

export const choose = async (page: Page, buffer: Buffer): Promise<void> => {
  const picker = page.locator("#poster-file:enabled")
  await picker.waitFor()
  await picker.setInputFiles({ name: "poster.png", mimeType: "image/png", buffer })
}

/** Waits until the browser has decoded the picture with this name, and it has this size. */
export const sees = (page: Page, name: string, size: string): Promise<void> =>
  expect
    .poll(
      () =>
        page
          .getByRole("img", { name, exact: true })
          .evaluateAll((all: Array<HTMLImageElement>) => all.map((one) => `${one.naturalWidth}x${one.naturalHeight}`)),
      { timeout: 30_000 }
    )
    .toEqual([size])

/** Waits until this many files are stored. */
export const holdsFiles = (dataDir: string, count: number): Promise<void> =>
  expect
    .poll(
      () => readdirSync(join(dataDir, "files"), { recursive: true, withFileTypes: true }).filter((one) => one.isFile()),
      { timeout: 20_000 }
    )
    .toHaveLength(count)
