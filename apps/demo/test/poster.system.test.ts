import { readdirSync } from "node:fs"
import { expect, it } from "vitest"
import type { Session } from "../src/domain/api.ts"
import { openWindow, seat, shows, signIn } from "./browser.ts"
import { type Demo, main, startDemo } from "./demo.ts"
import { choose, claiming, enterToken, holdsFiles, png, sees, signInAsAdmin } from "./posters.ts"
import { freshDatabase, fromSource, temporaryDirectory, withSql } from "./processes.ts"

const onPostgres = async () => ({ DATABASE_URL: await freshDatabase(), DATA_DIR: temporaryDirectory() })
const waiting = { timeout: 30_000 }

const eventsOf = async (demo: Demo, stream: string): Promise<Array<{ type: string; data: any }>> =>
  (await demo.http(demo.admin, `/streams/${stream}`)).body.events

it("the admin uploads with a progress bar and approves, and the poster appears for a customer on another node", async () => {
  const env = await onPostgres()
  const [demo, other] = await Promise.all([startDemo(env), startDemo(env)])
  const open = await openWindow()
  const customer = await signIn(await open(other.url), "one")
  const admin = await signInAsAdmin(await open(demo.url), demo)

  // The second of the file's three chunks is held back, so that the bar can be seen part of the way.
  const seen = Promise.withResolvers<void>()
  await admin.route("**/attachments/*", async (route) => {
    if (route.request().headers()["upload-offset"] === String(2 ** 20)) await seen.promise
    await route.continue()
  })
  await choose(admin, await png(800, 1000))
  const bar = admin.getByRole("progressbar", { name: "Upload" })
  await expect.poll(() => bar.evaluate(({ value }: HTMLProgressElement) => value), waiting).toBeCloseTo(0.44, 1)
  seen.resolve()

  await sees(admin, "Poster to review", "320x400")
  await shows(admin, "#review-status", "800 × 1000 pixels. Not public yet.")
  expect(await bar.count()).toBe(0)
  expect(await customer.locator("main img").count()).toBe(0)

  await admin.getByRole("button", { name: "Approve" }).click()
  for (const tab of [customer, admin]) await sees(tab, "Poster", "320x400")
  await customer.getByRole("button", { name: "Poster" }).click()
  await sees(customer, "Poster at full size", "800x1000")
  const behind = (await seat(customer, "A1, free").boundingBox())!
  await customer.mouse.click(behind.x + 5, behind.y + 5)
  await customer.locator("#whole-poster").waitFor({ state: "hidden" })
  await customer.getByLabel("Show", { exact: true }).selectOption("seagull")
  await customer.locator("#poster").waitFor({ state: "hidden" })
  expect((await eventsOf(demo, "show-tempest")).map(({ type }) => type)).toEqual(["ShowScheduled"])
})

it("the files of a rejected poster and of a replaced one are removed, on the embedded Postgres", async () => {
  const demo = await startDemo({ DATA_DIR: temporaryDirectory() })
  const directory = /^Data: embedded Postgres in (.*)$/m.exec(demo.banner)![1]!
  const admin = await signInAsAdmin(await (await openWindow())(demo.url), demo)

  for (const [width, verdict, published] of [
    [200, "Approve", "200x300"],
    [210, "Reject", "200x300"],
    [220, "Approve", "220x300"]
  ] as const) {
    await choose(admin, await png(width, 300))
    await sees(admin, "Poster to review", `${width}x300`)
    await admin.getByRole("button", { name: verdict }).click()
    await sees(admin, "Poster", published)
    await holdsFiles(directory, 2)
  }
  await admin.reload()
  await sees(admin, "Poster", "220x300")
})

it("a program, a huge file, a damaged picture and absurd dimensions are each refused in words, and leave no file", async () => {
  const env = await onPostgres()
  const demo = await startDemo(env)
  const admin = await signInAsAdmin(await (await openWindow({}, /status of (400|413)/))(demo.url), demo)
  const [damaged, dimensions] = [/^Refused: the picture is damaged/, /^Refused: each side must be 100 to 6000 pixels/]
  const noPicture = /^Refused: whatever its name, the file is not a JPEG, PNG or WebP/
  const good = await png(300, 300)

  // No two neighbours have the same words, so each wait is for a new answer.
  for (const [bytes, words] of [
    [Buffer.concat([Buffer.from("\x7fELF\x02\x01\x01"), Buffer.alloc(4096)]), noPicture],
    [Buffer.concat([good, Buffer.alloc(20 * 2 ** 20)]), /^Refused: the file is larger than 20 MiB/],
    [Buffer.alloc(0), noPicture],
    [good.subarray(0, good.length / 2), damaged],
    [await claiming(100_000, 100_000), dimensions],
    [Buffer.concat([Buffer.from([0xff, 0xd8, 0xff]), Buffer.alloc(4096, 1)]), damaged],
    [await png(1, 300), dimensions]
  ] as const) {
    await choose(admin, bytes)
    await expect.poll(() => admin.locator("#review-status").textContent(), waiting).toMatch(words)
    await holdsFiles(env.DATA_DIR, 0)
  }
  await choose(admin, good)
  await sees(admin, "Poster to review", "300x300")
})

it("a customer cannot upload, give a verdict or see a poster before approval, and nobody can skip it", async () => {
  const demo = await startDemo({ STORE: "memory" })
  const ada = await demo.signIn("ada")
  const request = (as: Pick<Session, "token">, path: string, init?: RequestInit) =>
    fetch(`${demo.url}/attachments${path}`, { ...init, headers: { authorization: `Bearer ${as.token}` } })
  const body = new FormData()
  body.set("file", new Blob([new Uint8Array(await png(200, 300))]), "poster.png")
  const upload = (as: Pick<Session, "token">) => request(as, "", { method: "POST", body })
  const submit = (poster: unknown, showId = "tempest", as = demo.admin) =>
    demo.send(as, "SubmitPoster", { showId, poster })

  expect((await upload(ada)).status).toBe(403)
  const poster = await (await upload(demo.admin)).json()
  const verdict = { showId: "tempest", posterId: poster.id }
  expect(await submit(poster, "tempest", ada)).toBe("Forbidden")
  expect(await submit(poster, "hamlet")).toBe("NoSuchShow")
  expect(await demo.send(demo.admin, "ApprovePoster", verdict)).toBe("NotAwaitingVerdict")
  expect(await submit(poster)).toBe("ok")
  expect(await submit(poster, "seagull")).toBe("AlreadySubmitted")
  expect(await submit(await (await upload(demo.admin)).json())).toBe("ReviewUnderWay")

  await expect.poll(() => eventsOf(demo, "poster-tempest"), waiting).toHaveLength(2)
  const picture = (await eventsOf(demo, "poster-tempest"))[1]!.data
  const downloads = () =>
    Promise.all([picture.posterId, picture.thumbnailId].map(async (id) => (await request(ada, `/${id}`)).status))
  expect(await downloads()).toEqual([403, 403])
  expect((await demo.http(ada, "/streams/poster-tempest")).status).toBe(403)
  for (const name of ["ApprovePoster", "RejectPoster"]) expect(await demo.send(ada, name, verdict)).toBe("Forbidden")
  expect(await demo.send(demo.admin, "PublishPoster", { showId: "tempest", picture })).toBe("NotFound")

  expect(await demo.send(demo.admin, "ApprovePoster", verdict)).toBe("ok")
  await expect.poll(downloads, waiting).toEqual([200, 200])
  expect(await demo.send(demo.admin, "RejectPoster", verdict)).toBe("NotAwaitingVerdict")

  const open = await openWindow()
  for (const token of ["wrong", ada.token]) {
    const page = await open(demo.url)
    await enterToken(page, token)
    await shows(page, "#notice", "That sign-in is not valid.")
    await signIn(page, "ada")
    await sees(page, "Poster", "200x300")
    expect(await page.locator("#review").isVisible()).toBe(false)
  }
})

it("a flow whose server is killed while it waits for approval finishes after a restart", async () => {
  const env = await onPostgres()
  const first = await startDemo(env)
  const open = await openWindow()
  const customer = await signIn(await open(first.url), "one")
  const admin = await signInAsAdmin(await open(first.url), first)
  await choose(admin, await png(200, 300))
  await sees(admin, "Poster to review", "200x300")
  const run = (): Promise<Array<string>> =>
    withSql(env.DATABASE_URL, async (sql) => {
      const rows = await sql`select concat_ws(' ', type, data ->> 'step') as line from foldstream.events
        where stream like 'foldstream.flow-%' order by position`
      return rows.map(({ line }) => line)
    })
  await expect.poll(run, waiting).toContain("FlowWaiting verdict")

  process.kill(first.pid, "SIGKILL")
  await first.ended
  const second = await startDemo({ ...env, PORT: first.port })
  await admin.getByRole("button", { name: "Approve" }).click()
  await sees(customer, "Poster", "200x300")
  await expect.poll(run, waiting).toContain("FlowCompleted")
  expect((await eventsOf(second, "poster-tempest")).map(({ type }) => type)).toEqual([
    "PosterSubmitted",
    "PosterPassed",
    "PosterApproved",
    "PosterPublished"
  ])
  await holdsFiles(env.DATA_DIR, 2)
})

it("a poster is published on Bun too, and with STORE=memory its files go when the demo stops", async () => {
  const TMPDIR = temporaryDirectory()
  const ours = () => readdirSync(TMPDIR).filter((name) => name.startsWith("box-office-"))
  const demo = await startDemo({ STORE: "memory", TMPDIR }, fromSource(main, "bun"))
  const admin = await signInAsAdmin(await (await openWindow())(demo.url), demo)
  await choose(admin, await png(800, 1000))
  await sees(admin, "Poster to review", "320x400")
  await admin.getByRole("button", { name: "Approve" }).click()
  await sees(admin, "Poster", "320x400")
  expect(ours()).toHaveLength(1)
  await demo.stop()
  expect(ours()).toEqual([])
})
