/** A loopback TCP proxy that cuts, stalls, black-holes and splits traffic, on demand or from a seed. */
import { type AddressInfo, connect, createServer, type Socket } from "node:net"
import { setTimeout as delay } from "node:timers/promises"

/** `up` is from the client to the upstream. */
export type Direction = "up" | "down"
export type Fault = "cut" | "stall" | "blackHole" | "split"

export interface Chaos {
  /** Fixes each connection's sequence of draws. Where chunks begin and end is still up to the kernel. */
  readonly seed: number
  /** The chance of each fault, for each chunk. A cut or a black hole begins at a random byte of it. */
  readonly chances: Partial<Record<Fault, number>>
  readonly direction?: Direction
  /** The longest stall, in milliseconds; 100 by default. */
  readonly maxStall?: number
}

/**
 * What becomes of a request in an ambush. With `cut` and `blackHole` the upstream gets it, and its reply is lost. With
 * `late` the client is cut off at once, and the upstream gets the request a moment later.
 */
export type Ambush = "cut" | "blackHole" | "late"

/** Made for each connection. It is shown every chunk that goes up, and names the request that the chunk completes. */
export type Inspector = () => (chunk: Buffer) => string | undefined

/** The faults on demand hit the connections that are open now, in both directions unless one is given. */
export interface Proxy extends AsyncDisposable {
  readonly port: number
  /** What has happened so far. */
  readonly counts: Readonly<Record<Fault | "connections", number>>
  /** Resets both ends. */
  readonly cut: () => void
  /** Holds the bytes back until the result is called. */
  readonly stall: (direction?: Direction) => () => void
  /** Swallows everything from now on, the close too, which leaves the link half open. */
  readonly blackHole: (direction?: Direction) => void
  /** Delivers every chunk in two pieces from now on. */
  readonly split: (direction?: Direction) => void
  /** Waits for the next request that the inspector gives this name, and resolves once it has been struck. */
  readonly ambush: (request: string, fault: Ambush, signal?: AbortSignal) => Promise<void>
  /** What becomes of new connections; `forward` at first. */
  readonly admit: (mode: "forward" | "refuse" | "blackHole") => void
  /** New connections go to these loopback ports in turn. */
  readonly route: (upstreams: ReadonlyArray<number>) => void
  /** Starts random faults, or with `undefined` stops them. */
  readonly chaos: (chaos: Chaos | undefined) => void
  readonly close: () => Promise<void>
}

interface Pipe {
  readonly direction: Direction
  readonly from: Socket
  readonly to: Socket
  held?: Promise<unknown>
  swallows: boolean
  splits?: boolean
  /** May take a chunk instead of its being forwarded. */
  intercept?: (chunk: Buffer) => boolean
}

interface Trap {
  readonly request: string
  readonly fault: Ambush
  readonly sprung: () => void
}

const lateMillis = 300

/** Mulberry32. */
const generator = (state: number) => (): number => {
  state = (state + 0x6d2b79f5) | 0
  let mixed = Math.imul(state ^ (state >>> 15), state | 1)
  mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
  return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32
}

/** Listens on a free loopback port, in front of these loopback ports. */
export const startProxy = async (upstreams: ReadonlyArray<number>, inspector?: Inspector): Promise<Proxy> => {
  const counts = { connections: 0, cut: 0, stall: 0, blackHole: 0, split: 0 }
  const pipes = new Set<Pipe>()
  const sockets = new Set<Socket>()
  const traps = new Set<Trap>()
  let mode: Parameters<Proxy["admit"]>[0] = "forward"
  let chaos: Chaos | undefined

  const reset = (socket: Socket): Socket => (socket.writableEnded ? socket.destroy() : socket.resetAndDestroy())
  const cut = ({ from, to }: Pipe): void => [from, to].filter((socket) => !socket.destroyed).forEach(reset)

  const spring = ({ fault, sprung }: Trap, up: Pipe, down: Pipe, request: Buffer): boolean => {
    if (fault === "late") {
      up.swallows = down.swallows = true
      reset(up.from)
      setTimeout(() => up.to.end(request), lateMillis)
      sprung()
      return true
    }
    down.intercept = () => {
      if (fault === "cut") cut(down)
      else up.swallows = down.swallows = true
      sprung()
      return true
    }
    return false
  }

  const lieInWait = (up: Pipe, down: Pipe, inspect: ReturnType<Inspector>): void => {
    up.intercept = (chunk) => {
      const request = inspect(chunk)
      for (const trap of traps) if (trap.request === request && traps.delete(trap)) return spring(trap, up, down, chunk)
      return false
    }
  }

  // One chunk at a time, so that back-pressure passes through.
  const pump = async (pipe: Pipe, index: number): Promise<void> => {
    const write = (bytes: Buffer) => new Promise((resolve) => pipe.to.write(bytes, resolve))
    let seeded: { readonly chaos: Chaos; readonly next: () => number } | undefined
    const forward = async (chunk: Buffer): Promise<unknown> => {
      await pipe.held
      if (pipe.swallows || pipe.intercept?.(chunk)) return
      if (seeded?.chaos !== chaos)
        seeded = chaos && { chaos, next: generator(Math.imul(chaos.seed, 1_000_003) + index) }
      const random = seeded?.next ?? (() => 0.5)
      const chances = (chaos?.direction ?? pipe.direction) === pipe.direction ? chaos?.chances : undefined
      const strikes = (fault: Fault): boolean => random() < (chances?.[fault] ?? 0) && ++counts[fault] > 0
      if (strikes("stall")) await delay(random() * (chaos?.maxStall ?? 100))
      const fault = (["cut", "blackHole", "split"] as const).find(strikes)
      if (fault === undefined && !pipe.splits) return write(chunk)
      const at = Math.floor(random() * chunk.length)
      await write(chunk.subarray(0, at))
      if (fault === "cut") return cut(pipe)
      if (fault === "blackHole") return (pipe.swallows = true)
      await delay(1)
      return write(chunk.subarray(at))
    }
    try {
      for await (const chunk of pipe.from.iterator({ destroyOnReturn: false })) await forward(chunk)
      await pipe.held
      if (!pipe.swallows) pipe.to.end()
    } catch {
      if (!pipe.swallows) pipe.to.destroy()
    }
    pipes.delete(pipe)
  }

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const index = counts.connections++
    if (mode === "refuse") return void reset(client)
    const port = upstreams[index % upstreams.length]!
    const upstream = connect({ host: "127.0.0.1", port, allowHalfOpen: true, noDelay: true })
    const up: Pipe = { direction: "up", from: client, to: upstream, swallows: mode === "blackHole" }
    const down: Pipe = { ...up, direction: "down", from: upstream, to: client }
    if (inspector) lieInWait(up, down, inspector())
    for (const pipe of [up, down]) {
      // An error reaches the pump, through the iterator.
      sockets.add(pipe.from.on("error", () => {}).on("close", () => sockets.delete(pipe.from)))
      pipes.add(pipe)
      void pump(pipe, index * 2 + Number(pipe === down))
    }
  })
  await new Promise<void>((resolve, reject) => server.once("error", reject).listen(0, "127.0.0.1", resolve))

  const inflict = (fault: Fault, direction: Direction | undefined, apply: (pipe: Pipe) => unknown): void => {
    counts[fault]++
    for (const pipe of pipes) if (direction === undefined || direction === pipe.direction) apply(pipe)
  }
  const close = (): Promise<void> =>
    new Promise((resolve) => {
      server.close(() => resolve())
      for (const socket of sockets) socket.destroy()
    })

  return {
    port: (server.address() as AddressInfo).port,
    counts,
    cut: () => inflict("cut", undefined, cut),
    stall: (direction) => {
      const { promise, resolve } = Promise.withResolvers<void>()
      inflict("stall", direction, (pipe) => (pipe.held = Promise.all([pipe.held, promise])))
      return resolve
    },
    blackHole: (direction) => inflict("blackHole", direction, (pipe) => (pipe.swallows = true)),
    split: (direction) => inflict("split", direction, (pipe) => (pipe.splits = true)),
    ambush: (request, fault, signal) =>
      new Promise((sprung) => {
        const trap = { request, fault, sprung }
        traps.add(trap)
        signal?.addEventListener("abort", () => traps.delete(trap))
      }),
    admit: (next) => void (mode = next),
    route: (next) => void (upstreams = next),
    chaos: (next) => void (chaos = next),
    close,
    [Symbol.asyncDispose]: close
  }
}
