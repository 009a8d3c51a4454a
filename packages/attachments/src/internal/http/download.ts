/** Serves a file so that a browser may show it, if it is a picture, a sound or a film, and can never run it. */
import { Effect, type Scope, Stream } from "effect"
import { HttpServerResponse } from "effect/http"
import type { ByteRange } from "../../FileStore.ts"
import type { Engine } from "../engine.ts"
import { begun } from "../io.ts"
import * as Lifecycle from "../lifecycle.ts"
import { type Answer, type Call, notFound } from "./call.ts"

const passive = /^(image\/(a?png|jpeg|gif|webp|avif)$|audio\/|video\/)/

const disposition = (type: string, name: string): string => {
  // Separators, control characters, and the marks that make a name read backwards.
  const safe = name.replace(/[\p{Cc}\p{Bidi_Control}/\\]/gu, "_")
  const encoded = encodeURIComponent(safe).replace(/['()*]/g, (char) => `%${char.charCodeAt(0).toString(16)}`)
  const ascii = safe.replace(/[^\w .,()+-]/g, "_")
  return `${passive.test(type) ? "inline" : "attachment"}; filename="${ascii}"; filename*=UTF-8''${encoded}`
}

/** Anything but one well-formed range gets the whole file, as RFC 9110 allows. */
const parseRange = (header: string | undefined, size: number): ByteRange | undefined => {
  const [, first = "", last = ""] = /^bytes=(\d*)-(\d*)$/i.exec(header ?? "") ?? []
  if (first === "") return last === "" ? undefined : { start: Math.max(0, size - Number(last)), end: size }
  if (last !== "" && Number(last) < Number(first)) return undefined
  return { start: Number(first), end: last === "" ? size : Math.min(size, Number(last) + 1) }
}

export const download: (engine: Engine, call: Call) => Answer<Scope.Scope> = Effect.fnUntraced(
  function* (engine, call) {
    const { request, rest: id, require } = call
    const { attachment, name, owner, blob } = yield* Effect.catchTag(
      Lifecycle.get(engine, id),
      "AttachmentNotFound",
      notFound
    )
    yield* require({ _tag: "Download", id, owner })
    const { size, type, hash } = attachment
    const etag = `"${hash}"`
    const always = {
      etag,
      "accept-ranges": "bytes",
      // A browser may keep it, but must ask each time, so that an erasure or a lost permission takes hold.
      "cache-control": "private, no-cache, no-transform",
      "content-security-policy": "sandbox; default-src 'none'",
      "x-content-type-options": "nosniff"
    }
    const asked = request.headers
    const held = asked["if-none-match"]
    if (held === "*" || held?.includes(etag)) return HttpServerResponse.empty({ status: 304, headers: always })

    const mayBePart = request.method === "GET" && (asked["if-range"] ?? etag) === etag
    const range = mayBePart ? parseRange(asked["range"], size) : undefined
    if (range && range.start >= range.end) {
      const detail = `The range lies outside the file's ${size} bytes`
      return HttpServerResponse.text(
        JSON.stringify({ title: "InvalidInput", status: 416, code: "InvalidInput", detail }),
        {
          status: 416,
          contentType: "application/problem+json",
          headers: { ...always, "content-range": `bytes */${size}` }
        }
      )
    }
    const options = {
      status: range ? 206 : 200,
      // XML can hold scripts.
      contentType: /[/+]xml$/.test(type) ? "application/octet-stream" : type,
      contentLength: range ? range.end - range.start : size,
      headers: {
        ...always,
        "content-disposition": disposition(type, name),
        ...(range && { "content-range": `bytes ${range.start}-${range.end - 1}/${size}` })
      }
    }
    if (request.method === "HEAD") return HttpServerResponse.stream(Stream.empty, options)
    // Read before the headers go out, so that a store that is down gets a status that says so.
    return HttpServerResponse.stream((yield* begun(engine.files.read(id, blob, range))) ?? Stream.empty, options)
  }
)
