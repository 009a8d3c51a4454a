/** The HTTP API's door: a request gets past it only if it is signed, whole and within the limits. */
import { HttpHost } from "#transport/internal"
import { Clock, Effect, Schema, Stream } from "effect"
import { type HttpServerRequest, HttpServerResponse } from "effect/http"
import { type App, coversBody, problemWithRequest } from "./signatures.ts"

export class Refused extends Schema.TaggedError<Refused>()("Refused", { status: Schema.Int, message: Schema.String }) {}

export const refuse = (status: number, message: string): Refused => new Refused({ status, message })

export interface Call {
  readonly method: string
  /** What follows `/apps/{id}/`, decoded. */
  readonly path: ReadonlyArray<string>
  readonly query: URLSearchParams
  readonly body: string
}

const readBody = Effect.fnUntraced(function* (request: HttpServerRequest.HttpServerRequest, maxBytes: number) {
  const tooLarge = () =>
    refuse(413, `The body is past ${maxBytes} bytes, more than eventBytes and eventsPerBatch allow`)
  const { "content-length": length, "transfer-encoding": encoding } = request.headers
  if (request.method === "GET" || (length === "0" && encoding === undefined)) return new Uint8Array()
  if (Number(length) > maxBytes) return yield* tooLarge()
  const chunks: Array<Uint8Array> = []
  let size = 0
  const taken = HttpHost.takenBody(request)
  const body: typeof request.stream = taken ? Stream.succeed(taken) : request.stream
  yield* body.pipe(
    Stream.mapError(() => refuse(400, "The body is missing, or was cut off")),
    Stream.runForEach((chunk) =>
      (size += chunk.length) > maxBytes ? Effect.fail(tooLarge()) : Effect.sync(() => chunks.push(chunk))
    ),
    Effect.timeoutOrElse({
      duration: "30 seconds",
      orElse: () => Effect.fail(refuse(408, "The body did not arrive within 30 seconds"))
    })
  )
  return Buffer.concat(chunks)
})

export const authenticate = Effect.fnUntraced(function* (
  app: App,
  request: HttpServerRequest.HttpServerRequest,
  maxBytes: number
): Effect.fn.Return<Call, Refused> {
  const { method } = request
  // Not through URL, which would drop a channel that is named "..".
  const [, sent = "", search = ""] = /^([^?]*)\??(.*)$/s.exec(request.url) ?? []
  const query = new URLSearchParams(search)
  const [id, ...path] = yield* Effect.try({
    try: () => sent.split("/").slice(2).map(decodeURIComponent),
    catch: () => refuse(400, "The path is not validly escaped")
  })
  if (id !== app.id) return yield* refuse(404, "No application has this id")
  const problem = problemWithRequest(app, { method, path: sent, query }, yield* Clock.currentTimeMillis)
  if (problem !== undefined) return yield* refuse(401, problem)
  const bytes = yield* readBody(request, maxBytes)
  if (!coversBody(query, bytes)) return yield* refuse(401, "body_md5 is missing, or is not the MD5 hash of the body")
  const body = yield* Effect.try({
    try: () => new TextDecoder("utf-8", { fatal: true }).decode(bytes),
    catch: () => refuse(400, "The body is not UTF-8")
  })
  return { method, path, query, body }
})

const headers = { "cache-control": "no-store", "x-content-type-options": "nosniff" }

export const answer = (value: object): HttpServerResponse.HttpServerResponse =>
  HttpServerResponse.jsonUnsafe(value, { headers })

/** Plain text, which Pusher's libraries put in their own errors as it is. */
export const refusal = ({ status, message }: Refused): HttpServerResponse.HttpServerResponse =>
  HttpServerResponse.text(message, { status, headers })
