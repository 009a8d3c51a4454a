import { once } from "node:events"
import { type AddressInfo, connect, createServer } from "node:net"
import { join } from "node:path"
import { describe, expect, it, onTestFinished } from "vitest"
import {
  type Env,
  freshDatabase,
  fromSource,
  launch,
  root,
  run,
  temporaryDirectory,
  withSql
} from "../../../apps/demo/test/processes.ts"
import { clientOf, entriesIn, MiB, png, problemOf, program, sha256 } from "./clients.ts"
import { eventually } from "./harness.ts"

/** Passes on so many bytes and drops the rest of that connection's, so that a crash comes at a known point. */
const relayTo = async (port: number, allowance: number) => {
  let left = allowance
  const relay = createServer((client) => {
    const server = connect(port, "127.0.0.1")
    let dropping = false
    const end = () => [client, server].forEach((socket) => socket.destroy())
    for (const socket of [client, server]) socket.on("error", end).on("close", end)
    server.pipe(client)
    client.on("data", (data) => {
      if ((left -= data.length) < 0) [dropping, left] = [true, Infinity]
      if (!dropping) server.write(data)
    })
  })
  onTestFinished(() => void relay.close())
  await once(relay.listen(0, "127.0.0.1"), "listening")
  return { origin: `http://127.0.0.1:${(relay.address() as AddressInfo).port}`, hasCut: () => left === Infinity }
}

describe.for([
  ["Node", process.execPath],
  ["Bun", "bun"]
])("a server on %s", ([, runtime]) => {
  const setUp = async () => {
    const [url, directory] = [await freshDatabase(), temporaryDirectory()]
    const start = async (env: Env = {}) => {
      const server = launch(fromSource(join(import.meta.dirname, "node.ts"), runtime), {
        DATABASE_URL: url,
        DIRECTORY: directory,
        ...env
      })
      const [origin, port] = /http:\/\/127\.0\.0\.1:(\d+)/.exec(await server.printed(/http:.*\n/))!
      const kill = () => (process.kill(server.pid, "SIGKILL"), server.ended)
      return { ...server, origin, kill, port: port!, ada: clientOf(origin) }
    }
    const events = () =>
      withSql(url, async (sql) =>
        (await sql`select type from foldstream.events order by position`).map(({ type }) => type)
      )
    return { url, directory, start, events }
  }
  const retryDelays = Array.from({ length: 600 }, () => 100)

  it("tus-js-client is cut off by a crash in mid-chunk, and resumes after a restart with the right hash", async () => {
    const { start, events, directory } = await setUp()
    const first = await start()
    const bytes = png(30 * MiB)
    const path = await first.ada.create(bytes.length)
    const offsets: Array<string | undefined> = []
    const relay = await relayTo(Number(first.port), 12 * MiB)
    const uploading = first.ada.upload(bytes, {
      uploadUrl: relay.origin + path,
      retryDelays,
      onBeforeRequest: (request) => {
        if (request.getMethod() === "PATCH") offsets.push(request.getHeader("Upload-Offset"))
      }
    })
    // Else what is left of the allowance would run out after the restart, and cut the client off for good.
    await eventually(() => expect(relay.hasCut()).toBe(true))
    await eventually(() =>
      expect(entriesIn(directory).filter((entry) => entry.split("/").length === 3)).toHaveLength(2)
    )
    await first.kill()
    const second = await start({ PORT: first.port })

    const { id, hash } = await uploading
    expect([hash, sha256(await second.ada.download(id))]).toEqual([sha256(bytes), sha256(bytes)])
    expect(offsets).toHaveLength(2)
    expect(Number(offsets[1])).toBeGreaterThanOrEqual(8 * MiB)
    expect([await events(), entriesIn(directory).length]).toEqual([["AttachmentUploaded"], 2])
  })

  it("a crash after the last byte ends in one event and one file", async () => {
    const { start, events, directory } = await setUp()
    const first = await start({ HOLD: "1" })
    const bytes = png(MiB)
    const uploading = first.ada.upload(bytes, { retryDelays, metadata: { hash: sha256(bytes) } })
    await first.printed(/holding/)
    await first.kill()
    expect(await events()).toEqual([])
    await start({ PORT: first.port })
    expect((await uploading).hash).toBe(sha256(bytes))
    expect([await events(), entriesIn(directory).length]).toEqual([["AttachmentUploaded"], 2])
  })

  it("takes forms, serves ranges, and removes the files of a subject whom the command line forgot meanwhile", async () => {
    const { start, events, directory, url } = await setUp()
    const { ada, stop } = await start()
    const bytes = png(MiB)
    expect(await problemOf(ada.form(["file", new File([program(MiB)], "a.png")]))).toMatchObject({ field: "type" })
    const { id } = await (await ada.form(["file", new File([bytes], "a.png")])).json()
    const part = await ada.http(`/attachments/${id}`, { headers: { range: "bytes=100-199" } })
    expect([part.status, Buffer.from(await part.arrayBuffer())]).toEqual([206, bytes.subarray(100, 200)])
    await stop()

    await run([...fromSource(join(root, "packages/cli/src/main.ts")), "forget", "ada", "--yes", "--url", url])
    expect(entriesIn(directory)).toHaveLength(2)
    await start()
    await eventually(async () => expect(await events()).toEqual(["AttachmentUploaded", "AttachmentRemoved"]))
    expect(entriesIn(directory)).toEqual([])
  })
})
