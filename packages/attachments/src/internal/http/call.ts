import { ApiError, type ApiServer } from "#server"
import { type Effect, Predicate, Stream } from "effect"
import type { HttpServerResponse } from "effect/http"
import { unlessSilent } from "../io.ts"

type Mount = NonNullable<ApiServer.ApiServer["Service"]["~attachments"]>["mount"]

/** An authenticated request. */
export type Call = Parameters<Parameters<Mount>[1]["handle"]>[0]

/** The server turns whatever it fails with into a problem that is fit for a client. */
export type Answer<R = never> = Effect.Effect<HttpServerResponse.HttpServerResponse, unknown, R>

const tryLater = (message: string): ApiError => new ApiError({ code: "Unavailable", message, retryAfter: 1 })

export const notFound = (): ApiError =>
  new ApiError({ code: "NotFound", message: "There is no such upload or attachment" })

export const conflict = (): ApiError =>
  new ApiError({ code: "Conflict", message: "The upload is not at this offset. Ask for its offset with HEAD." })

/** A whole path and no host: tus-js-client misreads a relative one, and behind a proxy the host is not known. */
export const locationOf = ({ request }: Call, id: string): string => {
  // Express takes its mount point off the URL, and keeps the whole here.
  const { originalUrl } = Predicate.hasProperty(request.source, "originalUrl") ? request.source : request
  const path = String(originalUrl).replace(/^https?:\/\/[^/]*|\?.*/g, "")
  return `${path}/${id}`.replace(/\/+/g, "/")
}

/** It fails if the client falls silent or leaves, if its credentials expire, and if the server stops. */
export const bodyOf = ({ request, over, patience }: Call): Stream.Stream<Uint8Array, ApiError> => {
  if (request.headers["content-length"] === "0") return Stream.empty
  const body = Stream.mapError(request.stream, () => tryLater("The request's body was cut off"))
  const silent = () => tryLater("The request's body was silent for the limit requestTimeout")
  return Stream.interruptWhen(unlessSilent(body, patience, silent), over)
}
