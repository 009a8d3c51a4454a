import { Deferred, Effect, Fiber, Layer, Schema, Stream } from "effect"
import { Api, Command, Dispatcher, Event, EventStore, InvalidInput, Personal, StoreError } from "foldstream"
import { SubjectKeys } from "#core/internal"
import { Attachment, Attachments, AttachmentUploaded, DiskFiles } from "foldstream/attachments"
import { MemoryStore } from "foldstream/memory"
import { Access, ApiServer } from "foldstream/server"
import { once } from "node:events"
import { readdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from "node:fs"
import { get as httpGet } from "node:http"
import { join } from "node:path"
import { Readable } from "node:stream"
import { setImmediate } from "node:timers/promises"
import { describe, expect, expectTypeOf, it, onTestFinished } from "vitest"
import { temporaryDirectory } from "../../../apps/demo/test/processes.ts"
import { AddPhoto, Album, PhotoAdded } from "./album.ts"
import { entriesIn, MiB, png, problemOf, program, sha256 } from "./clients.ts"
import { cluster, eventually, idOf, single } from "./harness.ts"

const toJson = (attachment: Attachment) => Schema.encodeSync(Attachment)(attachment) as object
const file = (bytes: Buffer<ArrayBuffer>, name = "poster.png") =>
  ["file", new File([bytes], name, { type: "image/png" })] as const
const put = (bytes: Uint8Array, options: Partial<Attachments.PutOptions> = {}) =>
  Attachments.put(Stream.succeed(bytes), { name: "poster.png", owner: "ada", ...options })
const down = Effect.fail(new StoreError({ reason: "Unavailable", message: "A fault of the test's making" }))

describe("uploads", () => {
  it("tus-js-client uploads in chunks, and gets the attachment that one event records", async () => {
    const { ada, run, blobs, progress } = await single({}, "postgres")
    const bytes = png(300_000)
    const attachment = await ada.upload(bytes, {
      chunkSize: 100_000,
      metadata: { filename: "été.png", hash: sha256(bytes) }
    })
    const { id } = attachment
    const name = { subject: "ada", value: "été.png" }
    expect(toJson(attachment)).toEqual({ id, name, size: 300_000, type: "image/png", hash: sha256(bytes) })
    expect((await ada.download(id)).equals(bytes)).toBe(true)
    expect(blobs()).toHaveLength(1)
    const events = await run(Stream.runCollect(Event.read([AttachmentUploaded])))
    expect(events.map(({ data, metadata }) => [toJson(data.attachment), data.owner, metadata.principal])).toEqual([
      [toJson(attachment), "ada", "ada"]
    ])
    await eventually(() => expect(progress.at(-1)).toEqual({ id, received: 300_000, size: 300_000 }))
    expect(progress[0]!.received).toBeLessThan(300_000)
  })

  it("an empty file, a deferred length and bytes sent with the creation all complete", async () => {
    const { ada } = await single({ types: ["*"] })
    const empty = await ada.upload(Buffer.alloc(0))
    expect(empty).toMatchObject({ size: 0, type: "application/octet-stream", hash: sha256(Buffer.alloc(0)) })
    expect(await ada.download(empty.id)).toHaveLength(0)
    const bytes = png(5000)
    const stream = Readable.from([bytes], { objectMode: false }) as unknown as Buffer
    expect((await ada.upload(stream, { uploadLengthDeferred: true, chunkSize: 2000 })).hash).toBe(sha256(bytes))
    expect((await ada.upload(bytes, { uploadDataDuringCreation: true })).hash).toBe(sha256(bytes))
    const path = await ada.create(undefined)
    await ada.patch(path, 0, bytes)
    await ada.patch(path, 5000, Buffer.alloc(0), { "upload-length": "5000" })
    expect(await ada.download(idOf(path))).toEqual(bytes)
  })

  it("a form posts one file, with its hash before it", async () => {
    const { ada, traces } = await single()
    const bytes = png(200_000)
    for (const [parts, detail] of [
      [[file(bytes), file(bytes)], "more than one file"],
      [[file(bytes), ["hash", sha256(bytes)]], "must come before the file"],
      [[["title", "x"]], "holds no file"]
    ] as const) {
      expect(await problemOf(ada.form(...parts))).toMatchObject({
        status: 400,
        detail: expect.stringContaining(detail)
      })
    }
    const headers = { "content-type": "multipart/form-data; boundary=b" }
    const start = Buffer.from('--b\r\ncontent-disposition: form-data; name="f"; filename="a"\r\n\r\n')
    expect((await ada.http("", { method: "POST", headers, body: Buffer.concat([start, bytes]) })).status).toBe(400)
    expect((await ada.http("", { method: "POST", body: "{}" })).status).toBe(400)
    expect(await traces()).toEqual([])

    const response = await ada.form(["hash", sha256(bytes)], file(bytes), ["title", "x"])
    const { id, name, hash } = Schema.decodeUnknownSync(Attachment)(await response.json())
    expect([response.status, response.headers.get("location")]).toEqual([201, `/attachments/${id}`])
    expect([name.value, hash]).toEqual(["poster.png", sha256(bytes)])
  })

  it("a form is read as browsers write it: with escapes in a name, and a part for each empty file input", async () => {
    const { ada, traces } = await single({ types: ["*"] })
    const part = (name: string, text: string) =>
      `--b\r\ncontent-disposition: form-data; name="f"; filename="${name}"\r\n` +
      `content-type: application/octet-stream\r\n\r\n${text}\r\n`
    const headers = { "content-type": "multipart/form-data; boundary=b" }
    const post = async (...parts: Array<string>) =>
      (await ada.http("", { method: "POST", headers, body: `${parts.join("")}--b--\r\n` })).json()
    expect(await post(part("", ""))).toMatchObject({ status: 400, detail: expect.stringContaining("holds no file") })
    expect(await traces()).toEqual([])
    expect(await post(part("", ""), part("12%22 été 5%20.txt", "abc"), part("", ""))).toMatchObject({
      name: { value: '12" été 5%20.txt' },
      size: 3
    })
    expect(await post(part("", "abc"))).toMatchObject({ name: { value: "file" }, size: 3 })
    expect(await post(part("empty.txt", ""))).toMatchObject({ name: { value: "empty.txt" }, size: 0 })
  })

  it("what came before a cut is kept, is not visible, and is resumed on another node", async () => {
    const { start, eventsOf } = await cluster("postgres")
    const [one, two] = [await start(), await start()]
    const bytes = png(5000)
    const path = await one.ada.create(5000)
    const request = one.ada.stall(path, bytes.subarray(0, 2000))
    await eventually(() => expect(one.progress).toHaveLength(1))
    request.cut()
    await eventually(async () => expect(await two.ada.offset(path)).toBe(2000))
    expect((await two.ada.http(path)).status).toBe(404)
    expect((await two.ada.patch(path, 0, bytes)).status).toBe(409)
    expect((await two.ada.upload(bytes, { uploadUrl: two.origin + path })).hash).toBe(sha256(bytes))
    expect(await eventsOf(idOf(path))).toEqual(["AttachmentUploaded"])
  })

  it("a stalled request ends, with its bytes kept, when its client resumes, after a timeout and at a shutdown", async () => {
    const { start } = await cluster()
    const [node, impatient] = [await start(), await start({ serverLimits: { requestTimeout: "200 millis" } })]
    const stall = async ({ ada, progress }: typeof node) => {
      const path = await ada.create(5000)
      const { status, cut } = ada.stall(path, png(2000))
      await eventually(() => expect(progress.at(-1)?.id).toBe(idOf(path)))
      return { path, status: status.finally(cut) }
    }
    const [resumed, silent, stopped] = [await stall(node), await stall(impatient), await stall(node)]
    expect(await node.ada.offset(resumed.path)).toBe(2000)
    await node.stop()
    expect(await Promise.all([resumed.status, silent.status, stopped.status])).toEqual([409, 503, 503])
    expect([await impatient.ada.offset(silent.path), await impatient.ada.offset(stopped.path)]).toEqual([2000, 2000])
  })

  it("of two nodes that are sent the same chunk at once, one's bytes make the file", async () => {
    const { start, blobs, eventsOf } = await cluster("postgres")
    const nodes = [await start(), await start()]
    const path = await nodes[0]!.ada.create(200_000)
    const rivals = [png(200_000), png(200_000)]
    const answers = await Promise.all(nodes.map(({ ada }, at) => ada.patch(path, 0, rivals[at]!)))
    expect(answers.filter(({ ok }) => ok)).toHaveLength(1)
    expect(sha256(await nodes[1]!.ada.download(idOf(path)))).toBe(sha256(rivals[answers.findIndex(({ ok }) => ok)]!))
    expect([blobs().length, await eventsOf(idOf(path))]).toEqual([1, ["AttachmentUploaded"]])
  })

  it("completion is recorded once, by whichever nodes find that it was left undone", async () => {
    const { start, blobs, eventsOf } = await cluster("postgres")
    const unread = await start({ files: (disk) => ({ ...disk, read: () => Stream.fromEffect(down) }) })
    const unrecorded = await start({ store: (store) => ({ ...store, append: () => down }) })
    const bytes = png()
    const paths = [await unread.ada.create(1000), await unrecorded.ada.create(1000)]
    expect((await unread.ada.patch(paths[0]!, 0, bytes)).status).toBe(503)
    expect((await unrecorded.ada.patch(paths[1]!, 0, bytes)).status).toBe(503)
    await Promise.all([unread.stop(), unrecorded.stop()])
    const events = () => Promise.all(paths.map((path) => eventsOf(idOf(path))))
    expect(await events()).toEqual([[], []])

    const nodes = [await start(), await start()]
    await eventually(async () => expect(await events()).toEqual([[], ["AttachmentUploaded"]]))
    const resumed = await Promise.all(
      nodes.map(({ ada, origin }) => ada.upload(bytes, { uploadUrl: origin + paths[0] }))
    )
    expect(resumed.map(({ id }) => id)).toEqual([idOf(paths[0]!), idOf(paths[0]!)])
    expect([await events(), blobs().length]).toEqual([[["AttachmentUploaded"], ["AttachmentUploaded"]], 2])
  })

  it("a file whose sender got an error, and no id to resume by, is not kept", async () => {
    const { start, traces } = await cluster()
    const { ada, run, stop } = await start({ store: (store) => ({ ...store, append: () => down }) })
    expect((await ada.form(file(png()))).status).toBe(503)
    await expect(ada.upload(png(), { uploadDataDuringCreation: true })).rejects.toMatchObject({ status: 503 })
    await expect(run(put(png()))).rejects.toBeInstanceOf(StoreError)
    expect(await run(Attachments.usage("ada"))).toBe(0)
    await stop()
    await start()
    await eventually(async () => expect(await traces()).toEqual([]))
  })

  it("the sweep removes an abandoned upload, and finishes one that has all its bytes", async () => {
    const { start, blobs, eventsOf } = await cluster()
    const { ada, stop } = await start({ files: (disk) => ({ ...disk, read: () => Stream.fromEffect(down) }) })
    const [abandoned, whole] = [await ada.create(5000), await ada.create(1000)]
    await Promise.all([ada.patch(abandoned, 0, png()), ada.patch(whole, 0, png())])
    await stop()
    const sweeper = await start({ expireAfter: "100 millis" })
    await eventually(async () =>
      expect([await eventsOf(idOf(whole)), blobs().length]).toEqual([["AttachmentUploaded"], 1])
    )
    expect((await sweeper.ada.tus("HEAD", abandoned)).status).toBe(404)
    expect(await sweeper.run(Attachments.usage("ada"))).toBe(1000)
  })

  it("only its owner can see, continue or end an upload, and nobody can end a finished one", async () => {
    const { ada, as, origin, traces } = await single()
    expect((await fetch(`${origin}/attachments`, { method: "POST" })).status).toBe(401)
    await expect(as("eve").upload(png())).rejects.toMatchObject({ status: 403, detail: "You may not upload this file" })
    expect((await as("eve").form(file(png()))).status).toBe(403)
    const path = await ada.create(2000)
    await ada.patch(path, 0, png())
    const bob = as("bob")
    const answers = [await bob.tus("HEAD", path), await bob.patch(path, 1000, png()), await bob.tus("DELETE", path)]
    expect(answers.map(({ status }) => status)).toEqual([404, 404, 404])
    expect((await ada.tus("DELETE", path)).status).toBe(204)
    expect(await traces()).toEqual([])
    expect((await ada.tus("DELETE", `/attachments/${(await ada.upload(png())).id}`)).status).toBe(400)
  })

  it("only allowed origins may upload or read the answers", async () => {
    const { ada, origin } = await single()
    const from = (site: string) => ada.tus("POST", "", { origin: site, "upload-length": "10" })
    const [allowed, other] = [await from("https://app.example"), await from("https://other.example")]
    expect([allowed.status, allowed.headers.get("access-control-allow-origin")]).toEqual([201, "https://app.example"])
    expect(allowed.headers.get("access-control-expose-headers")).toContain("upload-attachment")
    expect([other.status, other.headers.get("access-control-allow-origin")]).toEqual([403, null])
    const headers = { origin: "https://app.example", "access-control-request-method": "PATCH" }
    const preflight = await fetch(`${origin}/attachments/1`, { method: "OPTIONS", headers })
    expect(preflight.headers.get("access-control-allow-methods")).toContain("PATCH")
    expect((await ada.tus("OPTIONS", "")).headers.get("tus-extension")).toContain("creation-defer-length")
  })
})

describe("checks", () => {
  const wrong = sha256(Buffer.from("other"))
  it.for([
    ["a program renamed to .png", program(), undefined, 400, "show application/x-elf, and only image/* is accepted"],
    ["a large program renamed to .png", program(MiB), undefined, 400, "show application/x-elf"],
    ["a script in an SVG", Buffer.from("<svg><script>alert(1)</script></svg>"), undefined, 400, "show text/plain"],
    ["a wrong hash", png(), wrong, 400, `${wrong} was given, and the bytes have sha256:`],
    ["a malformed hash", png(), "md5:00", 400, "expected sha256, blake3 or crc32"],
    ["a file over the limit", png(MiB + 1), undefined, 413, "The file is past the limit fileBytes of 1048576"]
  ] as const)(
    "%s gets a clear error and leaves nothing behind, however it comes",
    async ([, bytes, hash, status, text]) => {
      const { ada, run, traces, store } = await single({ limits: { fileBytes: MiB } })
      const problem = { status, detail: expect.stringContaining(text) }
      await expect(ada.upload(bytes, { metadata: { filename: "a.png", ...(hash && { hash }) } })).rejects.toMatchObject(
        problem
      )
      expect(await problemOf(ada.form(["hash", hash ?? ""], file(bytes)))).toMatchObject(problem)
      await expect(run(put(bytes, { hash }))).rejects.toThrow(text)
      expect([await traces(), await run(store.head)]).toEqual([[], 0])
    }
  )

  it("a wrong type, and a size that was not announced, are refused before the rest is sent", async () => {
    const { ada, traces } = await single({ limits: { fileBytes: 200_000 } })
    const requests = [
      ada.stall(await ada.create(200_000), program(100_000)),
      ada.stall(await ada.create(undefined), png(200_001))
    ]
    expect(await Promise.all(requests.map(({ status, cut }) => status.finally(cut)))).toEqual([400, 413])
    expect(await traces()).toEqual([])
  })

  it("text is text in any encoding that people save it in, and whatever word it begins with", async () => {
    const { run } = await single({ types: ["*"] })
    const typeOf = async (bytes: Buffer) => (await run(put(bytes))).type
    const table = "name;city\r\nZoë;Köln\r\n"
    const wide = () => Buffer.from(`\ufeff${table.repeat(3000)}`, "utf16le")
    const texts = [`\ufeff${table}`, `${table}\x1a`, "BMI,age\n22,40\n", "MZ,Mozambique\n", "The free text of a note"]
    for (const bytes of [
      wide(),
      wide().swap16(),
      Buffer.from(table, "latin1"),
      ...texts.map((one) => Buffer.from(one))
    ])
      expect(await typeOf(bytes), String(bytes.subarray(0, 20))).toBe("text/plain")
    expect(await typeOf(Buffer.from("%PDF-1.4\n1 0 obj\n"))).toBe("application/pdf")
    expect(await typeOf(Buffer.from("BEGIN:VCALENDAR\r\n"))).toBe("text/calendar")
    expect(await typeOf(Buffer.from("MZ\x90\0\x03\0", "latin1"))).toBe("application/x-msdownload")
    expect(await typeOf(Buffer.from([7, 0, 1, 2]))).toBe("application/octet-stream")
  })

  it("BLAKE3 and CRC32 are compared or recorded on request", async () => {
    const bytes = Buffer.from("abc")
    const blake3 = "blake3:6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85"
    const { start } = await cluster()
    const { ada } = await start({ types: ["text/plain"], hash: "blake3" })
    expect((await ada.upload(bytes, { metadata: { hash: "CRC32:352441C2" } })).hash).toBe(blake3)
    await expect(ada.upload(bytes, { metadata: { hash: "crc32:00000000" } })).rejects.toMatchObject({ status: 400 })
    const other = await start({ types: ["text/plain"], hash: "crc32" })
    expect((await other.ada.upload(bytes, { metadata: { hash: blake3 } })).hash).toBe("crc32:352441c2")
  })

  it("uploads that race on two nodes cannot pass the quota together", async () => {
    const { start } = await cluster("postgres")
    const nodes = [await start({ limits: { quotaBytes: 3500 } }), await start({ limits: { quotaBytes: 3500 } })]
    const { ada, as, run } = nodes[0]!
    const results = await Promise.allSettled(
      Array.from({ length: 12 }, (_, at) =>
        at < 6 ? nodes[at % 2]!.ada.upload(png()) : nodes[at % 2]!.run(put(png()))
      )
    )
    const kept = results.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []))
    expect([kept.length, await run(Attachments.usage("ada"))]).toEqual([3, 3000])
    const problem = { status: 413, detail: expect.stringContaining("quotaBytes of 3500") }
    expect(await problemOf(ada.patch(await ada.create(undefined), 0, png()))).toMatchObject(problem)
    expect((await as("bob").upload(png())).size).toBe(1000)
    await run(Attachments.remove(kept[0]!.id))
    expect((await ada.upload(png())).size).toBe(1000)
  })

  it("an owner's unfinished uploads, and a node's requests, have limits", async () => {
    const { ada, as, progress } = await single({ limits: { unfinished: 1, requests: 1 } })
    const path = await ada.create(5000)
    await expect(ada.create(0)).rejects.toMatchObject({
      status: 413,
      detail: expect.stringContaining("unfinished of 1")
    })
    const request = ada.stall(path, png())
    await eventually(() => expect(progress).toHaveLength(1))
    await expect(as("bob").create(10)).rejects.toMatchObject({ status: 503, code: "Overloaded" })
    request.cut()
  })

  it("a validator can refuse a file, and a transform's bytes take its place", async () => {
    const { ada, blobs, traces, run } = await single({
      validators: [
        ({ name }) => (name === "no.png" ? new InvalidInput({ field: "file", problem: "not that one" }) : Effect.void)
      ],
      transforms: [({ bytes }) => bytes, ({ size }) => Stream.succeed(Buffer.from(`${size} bytes`))]
    })
    const bytes = png()
    await expect(ada.upload(bytes, { metadata: { filename: "no.png" } })).rejects.toMatchObject({
      detail: "Invalid file: not that one"
    })
    expect(await traces()).toEqual([])
    const attachment = await ada.upload(bytes, { metadata: { hash: sha256(bytes) } })
    expect(attachment).toMatchObject({ size: 10, type: "text/plain", hash: sha256(Buffer.from("1000 bytes")) })
    expect(String(await ada.download(attachment.id))).toBe("1000 bytes")
    expect([blobs().length, await run(Attachments.usage("ada"))]).toEqual([1, 10])
  })
})

describe("commands", () => {
  it("a command can hold only a completed upload, unchanged, that its principal may use", async () => {
    const { ada, as, run } = await single()
    const photo = toJson(await ada.upload(png()))
    for (const forged of [
      { size: 1 },
      { type: "image/gif" },
      { hash: sha256(png()) },
      { name: { subject: "ada", value: "other.png" } },
      { name: { subject: "bob", value: "poster.png" } },
      { name: { subject: "ada", sealed: "AAAA" } },
      { id: idOf(await ada.create(1000)) },
      { id: "../\0" }
    ]) {
      const problem = await problemOf(ada.command("AddPhoto", { photo: { ...photo, ...forged } }))
      expect(problem).toMatchObject({ status: 400, field: "attachment" })
    }
    expect((await as("bob").command("AddPhoto", { photo })).status).toBe(403)
    expect((await as("admin").command("AddPhoto", { photo })).status).toBe(200)
    expect((await run(Album.load("1"))).state.map(toJson)).toEqual([photo])
  })

  it("an attachment is checked however deep in a payload it lies", async () => {
    const { ada, as } = await single()
    const photo = toJson(await ada.upload(png()))
    for (const payload of [
      { listed: [{ photo: null }, { photo }] },
      { text: JSON.stringify(photo) },
      { personal: { subject: "x", value: photo } }
    ]) {
      expect([(await ada.command("Hide", payload)).status, (await as("bob").command("Hide", payload)).status]).toEqual([
        200, 403
      ])
    }
  })

  it("a server that could not check its commands' attachments does not start", async () => {
    const Wrapped = Command.make("AddPhoto", { payload: { photo: Schema.suspend(() => Personal.schema(Attachment)) } })
    for (const command of [AddPhoto, Wrapped]) {
      const server = ApiServer.layerWithoutTransport(Api.make({ commands: [command] }), {
        handlers: { AddPhoto: () => Effect.void },
        authenticate: Access.anonymous,
        authorize: Access.allowAll
      })
      const start = Effect.scoped(Layer.build(Layer.provide(server, MemoryStore.layer())))
      await expect(Effect.runPromise(start)).rejects.toThrow("AddPhoto holds an Attachment")
    }
  })

  it("the option attachments needs their layer, and an authorize that knows of files", () => {
    const options = { handlers: {}, authenticate: Access.anonymous, attachments: Attachments.Attachments }
    const server = ApiServer.layerWithoutTransport(Api.make({}), { ...options, authorize: Access.allowAll })
    expectTypeOf<Layer.Services<typeof server>>().toEqualTypeOf<EventStore | Attachments.Attachments>()
    const unaware: Access.Authorize = () => Effect.succeed(true)
    // @ts-expect-error It has no answer for Upload, Download and Attach.
    ApiServer.layerWithoutTransport(Api.make({}), { ...options, authorize: unaware })
  })
})

describe("downloads", () => {
  it("a download is authorised, and a tenant has none of another's", async () => {
    const [{ ada, as, origin }, tenant] = [await single(), await single()]
    const path = `/attachments/${(await ada.upload(png())).id}`
    const answers = [
      fetch(origin + path),
      as("bob").http(path),
      tenant.ada.http(path),
      ada.http("/attachments/..%2F%00"),
      as("admin").http(path)
    ]
    expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([401, 403, 404, 404, 200])
  })

  it("a download supports ranges and revalidation", async () => {
    const { ada } = await single()
    const bytes = png()
    const { id, hash } = await ada.upload(bytes)
    const get = async (headers: Record<string, string>) => {
      const response = await ada.http(`/attachments/${id}`, { headers })
      return [response.status, response.headers.get("content-range"), Buffer.from(await response.arrayBuffer())]
    }
    expect(await get({ range: "bytes=10-19" })).toEqual([206, "bytes 10-19/1000", bytes.subarray(10, 20)])
    expect(await get({ range: "bytes=990-5000" })).toEqual([206, "bytes 990-999/1000", bytes.subarray(990)])
    expect(await get({ range: "bytes=-5" })).toEqual([206, "bytes 995-999/1000", bytes.subarray(995)])
    expect(await get({ range: "bytes=1000-" })).toEqual([416, "bytes */1000", expect.anything()])
    expect(await get({ range: "bytes=0-1,5-6" })).toEqual([200, null, bytes])
    expect(await get({ range: "bytes=0-1", "if-range": '"other"' })).toEqual([200, null, bytes])
    expect(await get({ "if-none-match": `"${hash}"` })).toEqual([304, null, Buffer.alloc(0)])
    expect(await get({ "if-none-match": "*" })).toEqual([304, null, Buffer.alloc(0)])
    const { headers } = await ada.http(`/attachments/${id}`, { method: "HEAD", headers: { range: "bytes=0-1" } })
    expect(Object.fromEntries(headers)).toMatchObject({ "content-length": "1000", "content-type": "image/png" })
    expect(headers.get("content-disposition")).toMatch(/^inline;/)
  })

  it.for([
    ["<!doctype html><script>alert(1)</script>", "text/plain"],
    ['<?xml version="1.0"?><svg xmlns="http://www.w3.org/2000/svg" onload="alert(1)"/>', "application/octet-stream"]
  ] as const)("%s cannot run as a page", async ([text, type]) => {
    const { ada } = await single({ types: ["*"] })
    const { id } = await ada.upload(Buffer.from(text), { metadata: { filename: "a.html", filetype: "text/html" } })
    expect(Object.fromEntries((await ada.http(`/attachments/${id}`)).headers)).toMatchObject({
      "content-type": type,
      "content-disposition": expect.stringMatching(/^attachment;/),
      "content-security-policy": "sandbox; default-src 'none'",
      "x-content-type-options": "nosniff"
    })
  })

  it("a file name affects no path and breaks no header", async () => {
    const { ada, blobs } = await single()
    const filename = `../..\\a"\r\nx: y\0;'\u202eé😀%.png`
    const { id, name } = await ada.upload(png(), { metadata: { filename } })
    expect(name.value).toBe(filename)
    expect(blobs()).toEqual([expect.stringMatching(new RegExp(`^..\\/${id}\\/[\\da-f-]{36}$`))])
    expect((await ada.http(`/attachments/${id}`)).headers.get("content-disposition")).toBe(
      `inline; filename=".._.._a___x_ y________.png"; filename*=UTF-8''.._.._a%22__x%3A%20y_%3B%27_%C3%A9%F0%9F%98%80%25.png`
    )
    await expect(ada.upload(png(), { metadata: { filename: "a".repeat(256) } })).rejects.toMatchObject({
      field: "name"
    })
  })

  it.runIf(process.platform === "linux")("a reader who leaves, however early, leaves no file open", async () => {
    const { run, directory, origin } = await single()
    const { id } = await run(put(png(8 * MiB)))
    const disk = await run(DiskFiles.make({ directory }))
    const [blob] = readdirSync(join(directory, id.slice(0, 2), id))
    const warnings: Array<string> = []
    const note = ({ message }: Error) => warnings.push(message)
    process.on("warning", note)
    onTestFinished(() => void process.off("warning", note))

    await run(
      Effect.flatMap(
        Effect.forkChild(Stream.runDrain(disk.read(id, blob!)), { startImmediately: true }),
        Fiber.interrupt
      )
    )
    for (let turns = 0; turns < 40; turns++) {
      const asked = httpGet(`${origin}/attachments/${id}`, { headers: { authorization: "Bearer ada" } })
      await once(
        asked.on("error", () => {}),
        "finish"
      )
      for (let turn = 0; turn < turns; turn++) await setImmediate()
      asked.destroy()
    }
    const open = () =>
      readdirSync("/proc/self/fd").filter((fd) => {
        try {
          return readlinkSync(`/proc/self/fd/${fd}`).startsWith(directory)
        } catch {
          return false
        }
      })
    await eventually(() => expect(open()).toEqual([]))
    expect(warnings.join()).not.toContain("garbage collection")
  })

  it("a file store that fails gives 503, and does not name its paths", async () => {
    const { ada, blobs, directory } = await single()
    const { id } = await ada.upload(png())
    rmSync(join(directory, blobs()[0]!))
    expect(await problemOf(ada.http(`/attachments/${id}`))).toMatchObject({
      status: 503,
      detail: "The store is unavailable"
    })
  })
})

describe("server code", () => {
  it("a local file is put, read in part and removed", async () => {
    const { run, traces, eventsOf } = await single()
    const [path, bytes] = [join(temporaryDirectory(), "local.png"), png(200_000)]
    await expect(run(Attachments.putFile(path, { owner: "ada" }))).rejects.toThrow("ENOENT")
    writeFileSync(path, bytes)
    const { id, name, hash } = await run(Attachments.putFile(path, { owner: "ada" }))
    expect([name.value, hash, (await run(Attachments.get(id))).owner]).toEqual(["local.png", sha256(bytes), "ada"])
    const tail = await run(Stream.mkUint8Array(Attachments.read(id, { start: 199_990, end: 300_000 })))
    expect(Buffer.from(tail)).toEqual(bytes.subarray(199_990))
    expect([await run(Attachments.remove(id)), await run(Attachments.remove(id))]).toEqual([true, false])
    await expect(run(Attachments.get(id))).rejects.toBeInstanceOf(Attachments.AttachmentNotFound)
    expect([await traces(), await eventsOf(id)]).toEqual([[], ["AttachmentUploaded", "AttachmentRemoved"]])
  })

  it("puts under one key make one attachment", async () => {
    const { run, blobs, store } = await single()
    const keyed = put(png(), { idempotencyKey: "thumbnail" })
    const ids = [...(await Promise.all([run(keyed), run(keyed), run(keyed)])), await run(keyed)].map(({ id }) => id)
    expect([new Set(ids).size, blobs().length, await run(store.head)]).toEqual([1, 1, 1])
    await run(Attachments.remove(ids[0]!))
    expect((await run(keyed)).id).not.toBe(ids[0])
  })

  it("a put in a keyed command's handler leaves the key to the handler's own append", async () => {
    const { run } = await single()
    const Draw = Command.make("Draw", { payload: {} })
    const handlers = {
      Draw: () =>
        Effect.flatMap(put(png()), (photo) => Album.transact("1", () => Effect.succeed([PhotoAdded.make({ photo })])))
    }
    const { send } = await run(Dispatcher.make([Draw], handlers))
    await run(send(Draw, {}, { principal: { id: "bob" }, idempotencyKey: "1" }))
    const events = await run(EventStore.use((store) => Stream.runCollect(store.read())))
    expect(events.map(({ type, metadata }) => [type, metadata.command])).toEqual([
      ["AttachmentUploaded", "Draw"],
      ["PhotoAdded", "Draw"]
    ])
  })

  it("puts wait for their turn, and one that is interrupted leaves nothing behind", async () => {
    const { run, blobs, traces } = await single({ limits: { concurrency: 2 } })
    const endless = Attachments.put(Stream.concat(Stream.succeed(png()), Stream.never), { name: "a", owner: "ada" })
    const fiber = await run(Effect.forkScoped(Effect.all([endless, endless, endless], { concurrency: 3 })))
    await eventually(() => expect(blobs().length).toBeGreaterThan(1))
    expect(blobs()).toEqual([expect.stringMatching(/\.part$/), expect.stringMatching(/\.part$/)])
    await run(Fiber.interrupt(fiber))
    expect(await traces()).toEqual([])
  })

  it("a copy can take the file store's place, and one that is interrupted or damaged shows no partial file", async () => {
    const { run, start, blobs, directory } = await single()
    const files = [png(), png(), png()]
    const [first] = await run(Effect.forEach(files, (bytes) => put(bytes)))
    const other = temporaryDirectory()
    const target = await run(DiskFiles.make({ directory: other }))
    const copies = () => entriesIn(other).filter((path) => path.split("/").length === 3)
    const stuck: typeof target = {
      ...target,
      write: (id, name, bytes) => target.write(id, name, Stream.concat(bytes, Stream.never))
    }
    const fiber = await run(Effect.forkScoped(Attachments.copyTo(stuck, { concurrency: 2 })))
    await eventually(() => expect(copies()).toHaveLength(2))
    await run(Fiber.interrupt(fiber))
    expect(copies()).toEqual([])

    expect(await run(Attachments.copyTo(target))).toBe(3)
    const damaged = blobs().find((path) => path.includes(first!.id))!
    writeFileSync(join(directory, damaged), "damaged")
    await expect(run(Attachments.copyTo(target))).rejects.toThrow("do not have its hash")
    expect(readFileSync(join(other, damaged))).toEqual(files[0])
    expect(await (await start({ files: () => target })).ada.download(first!.id)).toEqual(files[0])
  })
})

describe("erasure", () => {
  it("forgetting a subject removes their files, finished or not, and no name is stored in plain text", async () => {
    const { ada, as, run, store, blobs, eventsOf } = await single({ subject: ({ id }) => `person-${id}` }, "postgres")
    const photo = await ada.upload(png(), { metadata: { filename: "diagnosis.png" } })
    await ada.command("AddPhoto", { photo: toJson(photo) })
    await ada.patch(await ada.create(5000), 0, png())
    const kept = await as("bob").upload(png())
    const stored = [
      await run(Stream.runCollect(store.read())),
      await run(store.storage.documents.list({ collection: "attachments" }, 9))
    ]
    expect(JSON.stringify(stored)).toContain(photo.id)
    expect(JSON.stringify(stored)).not.toContain("diagnosis")

    await run(Personal.forget("person-ada"))
    expect((await ada.http(`/attachments/${photo.id}`)).status).toBe(404)
    await eventually(async () => expect(await eventsOf(photo.id)).toEqual(["AttachmentUploaded", "AttachmentRemoved"]))
    await eventually(() => expect(blobs()).toEqual([expect.stringContaining(kept.id)]))
    expect((await run(Album.load("1"))).state[0]!.name.value).toBe(Personal.forgotten)
    await expect(ada.upload(png())).rejects.toMatchObject({ status: 409 })
  })

  it("a subject who is forgotten while no node runs loses their files at the next start", async () => {
    const { start, store, traces, run, stop } = await single()
    await run(Effect.all([put(png()), put(png(), { owner: "system", subject: "bob" })]))
    await stop()
    const forget = Effect.andThen(Personal.forget("ada"), SubjectKeys.add([{ subject: "bob", key: null }]))
    await Effect.runPromise(Effect.provideService(forget, EventStore, store))
    expect(await traces()).not.toEqual([])
    await start()
    await eventually(async () => expect(await traces()).toEqual([]))
  })

  it("a file whose subject is forgotten while it is being put is not kept", async () => {
    const { run, traces } = await single()
    const [begun, forgotten] = [Deferred.makeUnsafe<void>(), Deferred.makeUnsafe<void>()]
    const pause = Effect.andThen(Deferred.succeed(begun, undefined), Deferred.await(forgotten))
    const outcome = run(
      Effect.isSuccess(Attachments.put(Stream.onEnd(Stream.succeed(png()), pause), { name: "a", owner: "ada" }))
    )
    await run(Effect.all([Deferred.await(begun), Personal.forget("ada"), Deferred.succeed(forgotten, undefined)]))
    expect(await outcome).toBe(false)
    await eventually(async () => expect(await traces()).toEqual([]))
  })
})
