import { Redacted } from "effect"
import { Personal, Processors } from "foldstream"
import { Admin } from "foldstream/admin"
import { expect, it } from "vitest"
import { diff } from "../page/diff.ts"
import { changes, reads } from "../src/internal/endpoints.ts"
import { startShop, webhooks } from "./shop.ts"

it("every endpoint needs a permission, and reading does not grant changing", async () => {
  const { http } = await startShop()
  const status = async (as: string, name: string, body?: object) =>
    (await http(as, `/console/api/${name}`, body)).status
  for (const name of Object.keys(reads)) {
    expect([name, await status("stranger", name)]).toEqual([name, 401])
    expect([name, await status("customer", name)]).toEqual([name, name === "session" ? 200 : 403])
    expect([200, 400]).toContain(await status("reader", name))
  }
  for (const name of Object.keys(changes)) expect([name, await status("reader", name, {})]).toEqual([name, 403])
  expect([await status("watcher", "processors"), await status("watcher", "log")]).toEqual([200, 403])
})

it("a change on a cookie is refused from another site, and as anything but JSON", async () => {
  const { url, run } = await startShop()
  const pause = async (origin: string, type: string) => {
    const headers = { cookie: "user=admin", origin, "content-type": type }
    return (await fetch(`${url}/console/api/pause`, { method: "POST", headers, body: '{"name":"receipts"}' })).status
  }
  expect(await pause("https://other.example", "application/json")).toBe(403)
  expect(await pause(url, "text/plain")).toBe(400)
  expect((await run(Processors.status("receipts"))).state).not.toBe("paused")
  expect(await pause(url, "application/json")).toBe(200)
  expect((await run(Processors.status("receipts"))).state).toBe("paused")
})

it("personal data shows only with the permission to reveal it, and to nobody once it is erased", async () => {
  const { http, place, run } = await startShop()
  await place("1", "ada@example.com")
  await expect.poll(async () => (await run(Admin.status)).deadLetters).toBe(1)
  const paths = ["log", "event?position=1", "stream?name=order-1&version=1", "deadLetters"]
  const answers = (as: string) => Promise.all(paths.map(async (path) => (await http(as, `/console/api/${path}`)).text))
  const ciphertext = /"sealed":"([^"]+)"/.exec(JSON.stringify(await run(Admin.event(1))))![1]!

  for (const text of await answers("admin")) expect(text).toContain("ada@example.com")
  for (const text of [...(await answers("reader")), (await http("reader", "/console/api/processors")).text]) {
    expect(text).not.toContain("ada@")
    expect(text).not.toContain(ciphertext)
  }
  for (const text of await answers("reader")) expect(text).toContain("sealed")
  await run(Personal.forget("buyer-1"))
  for (const text of await answers("admin")) expect(text).toMatch(/^(?!.*ada@).*(buyer-1|erased)/)
})

it("a webhook's secret never shows, and its path only with the permission to reveal it", async () => {
  const { url, http, run } = await startShop()
  const { secret } = await run(webhooks.register({ id: "erp", system: true, url: `${url}/hooks/key-1` }))
  const { text } = await http("admin", "/console/api/webhooks")
  expect(text).toContain("/hooks/key-1")
  expect(text).not.toContain(Redacted.value(secret))
  expect((await http("reader", "/console/api/webhooks")).body.endpoints).toMatchObject([{ url: `${url}/…` }])
})

it("bad input is named, and what does not exist is not found", async () => {
  const { http } = await startShop({ path: "/ops/store" })
  const ask = async (path: string, body?: object) => (await http("admin", `/ops/store/api/${path}`, body)).body
  expect(await ask("log?upTo=soon")).toMatchObject({ status: 400, field: "upTo" })
  expect(await ask("streams?prefix=%00")).toMatchObject({ status: 400, field: "prefix" })
  expect(await ask("timers?queue=a/b")).toMatchObject({ status: 400, field: "queue" })
  expect(await ask("rebuild", { name: "receipts" })).toMatchObject({ status: 400, field: "name" })
  for (const path of ["event?position=9", "stream?name=x", "deadLetters?processor=x", "webhooks?id=x"])
    expect(await ask(path)).toMatchObject({ status: 404 })
})

it("a difference names only what changed, in lists and maps too", () => {
  expect(diff({ list: [1, 2, 3] }, { list: [2, 3] })).toEqual([{ path: "state.list[0]", before: "1" }])
  expect(
    diff(
      [
        ["a", 1],
        ["b", 2]
      ],
      [["b", 3]]
    )
  ).toEqual([
    { path: 'state["a"]', before: "1" },
    { path: 'state["b"]', before: "2", after: "3" }
  ])
  expect(diff({}, [])).toEqual([{ path: "state", before: "{}", after: "[]" }])
})
