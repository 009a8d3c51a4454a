import { createRequire } from "node:module"
import type * as PusherJs from "pusher-js"
import type { Payload } from "./domain.ts"

// Its types describe an ES module, and its build for Node is not one.
const Pusher: typeof PusherJs.default.default = createRequire(import.meta.url)("pusher-js")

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
