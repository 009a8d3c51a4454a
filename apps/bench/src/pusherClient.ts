import { createRequire } from "node:module"
import type * as PusherJs from "pusher-js"
import { WebSocket } from "ws"
import type { Payload } from "./domain.ts"

// Its types describe an ES module, and its build for Node is not one.
const Pusher: typeof PusherJs.default.default = createRequire(import.meta.url)("pusher-js")

/**
 * Puts it on `ws`, which socket.io's client runs on. Its build for Node brings a WebSocket written in JavaScript, which
 * checks the UTF-8 of every frame with a regular expression. In a browser it uses the browser's.
 */
export const useWs = (): void => {
  Object.assign(Pusher.Runtime, { createWebSocket: (url: string) => new WebSocket(url) })
}

/** Subscribes over WebSocket alone, with no statistics, so that nothing goes to any other host. */
export const connect = (url: string, onEvent: (payload: Payload) => void): Promise<unknown> =>
  new Promise((resolve, reject) => {
    const { hostname, port } = new URL(url)
    const address = {
      cluster: "unused",
      wsHost: hostname,
      wsPort: Number(port),
      wssPort: Number(port),
      forceTLS: false
    }
    const pusher = new Pusher("bench", { ...address, enableStats: false, enabledTransports: ["ws"] })
    pusher.connection.bind("error", reject)
    pusher.subscribe("stage").bind("event", onEvent).bind("pusher:subscription_succeeded", resolve)
  })
