/** Sample files, and the ways in which a client sends them. */
import { type Attachment, attachmentOf } from "foldstream/attachments/schema"
import { createHash, randomBytes } from "node:crypto"
import { readdirSync } from "node:fs"
import { request } from "node:http"
import { type DetailedError, Upload, type UploadOptions } from "tus-js-client"

const pixel = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==",
  "base64"
)

export const MiB = 2 ** 20
export const png = (size = 1000): Buffer<ArrayBuffer> => Buffer.concat([pixel, randomBytes(size - pixel.length)])
export const program = (size = 1000): Buffer<ArrayBuffer> =>
  Buffer.concat([Buffer.from("\x7fELF\x02\x01\x01"), Buffer.alloc(size - 7)])
export const sha256 = (bytes: Uint8Array): string => `sha256:${createHash("sha256").update(bytes).digest("hex")}`

/** All that is in a directory of files, but for the folders of two characters that spread them. */
export const entriesIn = (directory: string): Array<string> =>
  readdirSync(directory, { recursive: true, encoding: "utf8" }).filter((path) => path.length > 2)

export interface Problem {
  readonly status: number
  readonly code: string
  readonly detail: string
}

const bearer = (who: string) => ({ authorization: `Bearer ${who}` })

export const clientOf = (origin: string, who = "ada") => {
  const endpoint = `${origin}/attachments`
  const http = (path: string, init: Omit<RequestInit, "headers"> & { headers?: Record<string, string> } = {}) =>
    fetch(new URL(path, endpoint), { ...init, headers: { ...bearer(who), ...init.headers } })
  const tus = (method: string, path: string, headers: Record<string, string> = {}, body?: Buffer<ArrayBuffer>) =>
    http(path, { method, headers: { "tus-resumable": "1.0.0", ...headers }, ...(body && { body }) })
  const chunkAt = (offset: number) => ({
    "upload-offset": String(offset),
    "content-type": "application/offset+octet-stream"
  })
  return {
    http,
    tus,
    /** With tus-js-client. It rejects with the server's problem. */
    upload: (bytes: Buffer, options: UploadOptions = {}) =>
      new Promise<Attachment>((resolve, reject) =>
        new Upload(bytes, {
          endpoint,
          headers: bearer(who),
          retryDelays: null,
          metadata: { filename: "poster.png" },
          ...options,
          onSuccess: ({ lastResponse }) => resolve(attachmentOf(lastResponse)),
          onError: (error) => {
            const body = (error as DetailedError).originalResponse?.getBody()
            reject(body ? JSON.parse(body) : error)
          }
        }).start()
      ),
    /** Gives the new upload's path. */
    create: async (length: number | undefined): Promise<string> => {
      const created = await tus(
        "POST",
        endpoint,
        length === undefined ? { "upload-defer-length": "1" } : { "upload-length": String(length) }
      )
      if (!created.ok) throw await created.json()
      return new URL(created.headers.get("location")!, endpoint).pathname
    },
    patch: (path: string, offset: number, bytes: Buffer<ArrayBuffer>, headers: Record<string, string> = {}) =>
      tus("PATCH", path, { ...chunkAt(offset), ...headers }, bytes),
    /** Sends the first bytes of a chunk, and then stays silent. */
    stall: (path: string, bytes: Buffer) => {
      const headers = { ...bearer(who), "tus-resumable": "1.0.0", ...chunkAt(0) }
      const open = request(new URL(path, endpoint), { method: "PATCH", headers }).on("error", () => {})
      open.write(bytes)
      return {
        cut: () => open.destroy(),
        status: new Promise((resolve) => open.on("response", (got) => resolve(got.resume().statusCode)))
      }
    },
    offset: async (path: string) => Number((await tus("HEAD", path)).headers.get("upload-offset") ?? Number.NaN),
    form: (...parts: ReadonlyArray<readonly [string, string | File]>) => {
      const body = new FormData()
      for (const [name, value] of parts) body.append(name, value)
      return http(endpoint, { method: "POST", body })
    },
    download: async (id: string) => Buffer.from(await (await http(`/attachments/${id}`)).arrayBuffer()),
    command: (name: string, payload: unknown) =>
      http(`/commands/${name}`, { method: "POST", body: JSON.stringify(payload) })
  }
}

export const problemOf = async (response: Response | Promise<Response>): Promise<Problem> => (await response).json()
