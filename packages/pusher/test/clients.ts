/** The real libraries, and a bare socket. Each is told the loopback port, and has no statistics or fallback to go elsewhere. */
import Echo from "laravel-echo"
import { createRequire } from "node:module"
import Backend from "pusher"
import type * as PusherJs from "pusher-js"
import { expect, onTestFinished, vi } from "vitest"
import { WebSocket } from "ws"

// Its types describe an ES module, and its build for Node is not one.
const build = createRequire(import.meta.url)("pusher-js")
const Pusher: typeof PusherJs.default.default = build

export const credentials = { appId: "42", key: "test-key", secret: "test-secret" }

export const eventually = <A>(check: () => A | Promise<A>): Promise<A> =>
  vi.waitFor(check, { timeout: 30_000, interval: 5 })

export const same = (actual: () => unknown, expected: unknown): Promise<void> =>
  eventually(async () => expect(await actual()).toEqual(expected))

export const backend = (port: number, overrides: Partial<typeof credentials> = {}): Backend =>
  new Backend({
    ...credentials,
    ...overrides,
    host: "127.0.0.1",
    port: String(port),
    useTLS: false,
    encryptionMasterKeyBase64: Buffer.alloc(32, 7).toString("base64")
  })

export const query = async (port: number, path: string, params: Record<string, string> = {}): Promise<any> =>
  (await backend(port).get({ path, params })).json()

const authorise = (signer: Backend, socketId: string, channel: string, user: string) =>
  signer.authorizeChannel(
    socketId,
    channel,
    channel.startsWith("presence-") ? { user_id: user, user_info: { name: user.toUpperCase() } } : undefined
  )

const optionsFor = (port: number, user: string, signer = backend(port)) =>
  ({
    cluster: "unused",
    wsHost: "127.0.0.1",
    wsPort: port,
    wssPort: port,
    httpHost: "127.0.0.1",
    httpPort: port,
    httpsPort: port,
    statsHost: `127.0.0.1:${port}`,
    forceTLS: false,
    enableStats: false,
    enabledTransports: ["ws"],
    channelAuthorization: {
      customHandler: ({ socketId, channelName }, done) => done(null, authorise(signer, socketId, channelName, user))
    }
  }) satisfies PusherJs.Options

const clients = new Set<{ disconnect(): void }>()

export const disconnectAll = (): void => {
  for (const client of clients) client.disconnect()
  clients.clear()
}

const track = (client: { disconnect(): void }): void => {
  clients.add(client)
  onTestFinished(disconnectAll)
}

export const browser = (port: number, user = "ada", signer?: Backend) => {
  const pusher = new Pusher(credentials.key, optionsFor(port, user, signer))
  track(pusher)
  const errors: Array<unknown> = []
  pusher.connection.bind("error", ({ data }: { data?: { code: number } }) => errors.push(data?.code))

  /** Resolves once subscribed. `heard` has each later event's name and data. */
  const join = async (name: string) => {
    const channel = pusher.subscribe(name)
    const first = await new Promise<any>((resolve, reject) => {
      channel.bind("pusher:subscription_succeeded", resolve).bind("pusher:subscription_error", reject)
    })
    const heard: Array<[string, unknown]> = []
    channel.bind_global((event: string, data: unknown) => heard.push([event, data]))
    return { channel, heard, members: { ...first.members } }
  }
  return { pusher, errors, join }
}

export const echo = (port: number, user: string): Echo<"pusher"> => {
  const client = new Echo({
    ...optionsFor(port, user),
    broadcaster: "pusher",
    key: credentials.key,
    Pusher: build,
    withoutInterceptors: true
  })
  track(client)
  return client
}

export const bare = async (port: number, path = `/app/${credentials.key}?protocol=7`) => {
  const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`)
  onTestFinished(() => socket.terminate())
  const frames: Array<any> = []
  socket.on("message", (data: Buffer) => frames.push(JSON.parse(data.toString())))
  const closed = new Promise<number>((resolve) => socket.on("close", resolve))
  await new Promise((resolve, reject) => socket.once("message", resolve).on("error", reject))
  const named = (event: string) => frames.filter((frame) => frame.event === event)
  const id: string = JSON.parse(named("pusher:connection_established")[0]?.data ?? "{}").socket_id
  const send = (event: string, data?: unknown, channel?: string) =>
    socket.send(JSON.stringify({ event, data, channel }))
  const subscribe = (channel: string, user = "ada") =>
    send("pusher:subscribe", { channel, ...authorise(backend(port), id, channel, user) })
  const join = (channel: string, user?: string) => {
    subscribe(channel, user)
    return eventually(() => {
      if (!named("pusher_internal:subscription_succeeded").some((frame) => frame.channel === channel))
        throw new Error(`Not in ${channel}`)
    })
  }
  const errors = () => named("pusher:error").map(({ data }) => data.code)
  return { socket, id, frames, closed, named, send, subscribe, join, errors }
}
