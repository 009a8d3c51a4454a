/** One connection on the client, over `fetch`. An EventSource could neither pause nor send headers. */
import type { Connection } from "#transport"
import { Predicate } from "effect"
import { Sse } from "effect/encoding"
import { makeUpstream } from "./upstream.ts"
import { connectionHeader, graceMillis } from "./wire.ts"

export interface Dial {
  readonly request: (
    init: Omit<RequestInit, "headers"> & { readonly headers: Record<string, string> }
  ) => Promise<Response>
  readonly adopt: (link: Connection.Link) => Connection.Connection
  readonly maxEventSize: number
  /** Called when the server accepts, and again when the link ends. */
  readonly settled: (failure?: string) => void
}

/** A runtime's own message may quote the URL, and with it a secret. */
const messageOf = (error: unknown): string => {
  const cause = Predicate.hasProperty(error, "cause") && error.cause instanceof Error ? error.cause : error
  const message = (cause instanceof Error && cause.message) || "the server is unreachable"
  return message.replace(/\bhttps?:\/\/\S+/g, "the URL")
}

export const dial = ({ request, adopt, maxEventSize, settled }: Dial): Connection.Connection => {
  const controller = new AbortController()
  const { signal } = controller
  let id: string | undefined
  let stage: "open" | "closing" | "broken" = "open"
  let closedByServer = false
  let lastPost: Promise<unknown> | undefined
  let paused: Promise<void> | undefined
  let resume = (): void => {}
  let timer: ReturnType<typeof setTimeout> | undefined

  const end = (failure?: string): void => {
    clearTimeout(timer)
    controller.abort()
    connection.ended(failure)
    settled(failure ?? "it closed")
  }
  const after = (millis: number, action: () => void): void => {
    clearTimeout(timer)
    if (!signal.aborted) timer = setTimeout(action, millis)
  }
  // A post also fails when the server has just closed. Its last messages and its reason are then still to be read.
  const giveUp = (failure: string): void => after(graceMillis.otherwise, () => (paused ? giveUp : end)(failure))

  const upstream = makeUpstream({
    post: async (body, more) => {
      if (closedByServer) throw new Error("the server closed it")
      const headers = { ...more, [connectionHeader]: id ?? "", "content-type": "application/x-ndjson" }
      const response = await (lastPost = request({ method: "POST", headers, body, signal }))
      if (response.status === 204) return
      await response.body?.cancel()
      const hint = response.status === 404 ? ": every request of a connection must reach the same node" : ""
      throw new Error(`a post was answered with status ${response.status}${hint}`)
    },
    drained: () => connection.drained(),
    stopped: (failure) => {
      if (stage === "closing") return after(graceMillis.otherwise, end)
      stage = "broken"
      giveUp(messageOf(failure))
    }
  })

  const connection = adopt({
    send: upstream.send,
    unsentBytes: upstream.unsentBytes,
    close: (reason) => {
      if (id === undefined || reason !== "done" || stage === "broken") return controller.abort()
      stage = "closing"
      upstream.end()
      after(graceMillis.orderly, end)
    },
    flow: {
      pause: () => void (paused = new Promise((resolve) => (resume = resolve))),
      resume: () => {
        paused = undefined
        resume()
      }
    }
  })

  const onEvent = (event: Sse.AnyEvent): void => {
    if (event._tag !== "Event") return
    if (event.event === "message") return connection.receive(event.data)
    if (event.event === "close") {
      connection.ended(/^(done|shutdown)\b/.test(event.data) ? undefined : event.data)
      closedByServer = true
      return after(graceMillis.otherwise, end)
    }
    if (event.event !== "open") return
    id = event.data
    settled()
  }

  const read = async (): Promise<string> => {
    const { status, headers, body } = await request({ headers: { accept: "text/event-stream" }, signal })
    if (status !== 200) return `the server answered with status ${status}`
    if (body === null || !headers.get("content-type")?.startsWith("text/event-stream")) {
      return "the server's answer is not an event stream"
    }
    const reader = body.getReader()
    const decoder = new TextDecoder()
    const parser = Sse.makeParser(onEvent, { maxEventSize })
    for (let chunk; !(chunk = await reader.read()).done; await paused) {
      const tooLarge = parser.feed(decoder.decode(chunk.value, { stream: true }))
      if (tooLarge) return `a message was over the limit unreadBytes (${maxEventSize})`
    }
    // After an abort, Node's fetch opens a spare socket that a stopping server waits for. So the last post may finish.
    if (closedByServer) await lastPost
    return "the link was lost"
  }
  read().then(end, (error) => end(messageOf(error)))
  return connection
}
