/** Two nodes on one database behind a real nginx, with the configuration that the docs give. */
import { PromiseClient } from "foldstream/client"
import { SseConnector } from "foldstream/sse/client"
import { WebSocketConnector } from "foldstream/websocket/client"
import { once } from "node:events"
import { readFileSync, writeFileSync } from "node:fs"
import { type AddressInfo, createServer } from "node:net"
import { join } from "node:path"
import { expect, it, onTestFinished } from "vitest"
import { freshDatabase, fromSource, launch, temporaryDirectory } from "../../apps/demo/test/processes.ts"
import { Board, Note, Notes } from "./proxy/api.ts"

const patience = { timeout: 30_000 }

const startNode = async (name: string, database: string) => {
  const running = launch([...fromSource("test/system/proxy/node.ts"), name], { DATABASE_URL: database })
  const listening = /Listening on http:\/\/(\S+)\n/
  return { ...running, name, host: listening.exec(await running.printed(listening))![1]! }
}

const freeHost = async (): Promise<string> => {
  const server = createServer().listen(0, "127.0.0.1")
  await once(server, "listening")
  const { port } = server.address() as AddressInfo
  await once(server.close(), "close")
  return `127.0.0.1:${port}`
}

/** Only the addresses differ from the documented file. */
const startNginx = async (first: string, second: string): Promise<string> => {
  const host = await freeHost()
  const folder = temporaryDirectory()
  const site = readFileSync(new URL("proxy/nginx.conf", import.meta.url), "utf8")
    .replace("127.0.0.1:3001;", `${first};`)
    .replace("127.0.0.1:3002;", `${second};`)
    .replace("listen 8080;", `listen ${host};`)
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`)
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; pid nginx.pid; error_log stderr; events {} http { access_log off; ${paths.join(" ")}\n${site} }`
  )
  const nginx = launch(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"], {
    PATH: `${process.env.PATH}:/usr/sbin`
  })
  await Promise.race([
    expect.poll(async () => (await fetch(`http://${host}/health/ready`)).status, patience).toBe(200),
    nginx.ended.then(({ stderr }) => Promise.reject(new Error(`nginx ended:\n${stderr}`)))
  ])
  return host
}

const startCluster = async () => {
  const database = await freshDatabase()
  const nodes = await Promise.all([startNode("a", database), startNode("b", database)])
  return { nodes, proxy: await startNginx(nodes[0].host, nodes[1].host) }
}

const post = async (host: string, body: object, headers: Record<string, string> = {}): Promise<number> => {
  const response = await fetch(`http://${host}/commands/Note`, { method: "POST", body: JSON.stringify(body), headers })
  await response.arrayBuffer()
  return response.status
}

/** A client, and the notes that it has been sent so far. */
const follow = async (url: string, connector: PromiseClient.Options["connector"]) => {
  const client = await PromiseClient.connect(Notes, url, { connector })
  const notes: Array<{ readonly text: string; readonly node: string }> = []
  const following = (async () => {
    for await (const { data } of client.subscribe(Board, "1")) notes.push(data)
  })()
  onTestFinished(async () => {
    await client.close()
    await following
  })
  return { client, notes, texts: () => notes.map(({ text }) => text) }
}

/** A plain event stream. Each call of the result reads up to the end of the next event, and no further. */
const openEventStream = async (host: string, headers: Record<string, string> = {}) => {
  const response = await fetch(`http://${host}/streams/board-1`, {
    headers: { accept: "text/event-stream", ...headers },
    signal: AbortSignal.timeout(60_000)
  })
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader()
  let unread = ""
  return async (): Promise<{ readonly id: string; readonly text: string }> => {
    for (;;) {
      const match = /^id: ?(.*)\ndata: ?(.*)\n\n/m.exec(unread)
      if (match) {
        unread = unread.slice(match.index + match[0].length)
        return { id: match[1]!, text: JSON.parse(match[2]!).data.text }
      }
      const { done, value } = await reader.read()
      if (done) throw new Error(`The event stream ended after: ${unread}`)
      unread += value
    }
  }
}

it("commands pass with their origin and their size, and each event arrives before the next is written", async () => {
  const { proxy } = await startCluster()
  const next = await openEventStream(proxy)
  for (const text of ["one", "two"]) {
    expect(await post(proxy, { text }, { cookie: "session=1", origin: `http://${proxy}` })).toBe(200)
    expect(await next()).toMatchObject({ text })
  }
  expect(await post(proxy, { text: "foreign" }, { cookie: "session=1", origin: "http://example.com" })).toBe(403)
  expect(await post(proxy, { text: "large", padding: "x".repeat(3 * 2 ** 20) })).toBe(200)
})

it.for(["SIGTERM", "SIGKILL"])(
  "when their node gets %s, clients resume on the other, with no gap or repeat",
  async (signal) => {
    const { nodes, proxy } = await startCluster()
    const overWebSocket = await follow(`ws://${proxy}/ws`, WebSocketConnector.layer())
    const overSse = await follow(`http://${proxy}/sse`, SseConnector.layer())
    const next = await openEventStream(proxy)
    const bothHave = async (...texts: ReadonlyArray<string>) => {
      await expect.poll(overWebSocket.texts, patience).toEqual(texts)
      await expect.poll(overSse.texts, patience).toEqual(texts)
    }

    await overWebSocket.client.send(Note, { text: "ws" })
    await overSse.client.send(Note, { text: "sse" })
    await bothHave("ws", "sse")
    await next()
    const { id } = await next()

    // All clients have one address, and so one node.
    const serving = nodes.find(({ name }) => name === overSse.notes[0]!.node)!
    const other = nodes.find((node) => node !== serving)!
    process.kill(serving.pid, signal)
    await serving.ended
    expect(await post(other.host, { text: "meanwhile" })).toBe(200)

    expect(await post(proxy, { text: "http" })).toBe(200)
    await overWebSocket.client.send(Note, { text: "ws again" })
    await overSse.client.send(Note, { text: "sse again" })
    await bothHave("ws", "sse", "meanwhile", "http", "ws again", "sse again")
    expect(overSse.notes.map(({ node }) => node)).toEqual([
      ...Array(2).fill(serving.name),
      ...Array(4).fill(other.name)
    ])

    await expect(next()).rejects.toThrow(/ended|terminated/)
    const resumed = await openEventStream(proxy, { "last-event-id": id })
    expect(await resumed()).toMatchObject({ text: "meanwhile" })
  }
)
