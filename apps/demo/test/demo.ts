/** The demo as a real process on a free loopback port, until the test ends. */
import { expect } from "vitest"
import type { Session } from "../src/domain/api.ts"
import { type Env, fromSource, launch, type Running, temporaryDirectory } from "./processes.ts"

export const main = "apps/demo/src/main.ts"

export interface Answer {
  readonly status: number
  readonly body: any
}

export interface Demo extends Running {
  readonly url: string
  readonly port: string
  readonly banner: string
  readonly admin: Pick<Session, "token">
  /** A POST if there is a body, and otherwise a GET. */
  readonly http: (as: Pick<Session, "token"> | undefined, path: string, body?: unknown) => Promise<Answer>
  readonly signIn: (name: string) => Promise<Session>
  /** Gives "ok", the tag of the rejection, or the code of any other refusal. */
  readonly send: (as: Pick<Session, "token">, command: string, payload: object) => Promise<string>
}

export const startDemo = async (env: Env, command = fromSource(main)): Promise<Demo> => {
  const running = launch(command, { PORT: "0", DATA_DIR: temporaryDirectory(), ...env })
  const banner = await running.printed(env["ADMIN_TOKEN"] ? /^Data: .*\n/m : /^ADMIN_TOKEN=.*\n/m)
  const url = /^Box office on \w+: (.*)$/m.exec(banner)![1]!

  const http: Demo["http"] = async (as, path, body) => {
    const response = await fetch(url + path, {
      headers: as ? { authorization: `Bearer ${as.token}` } : {},
      ...(body !== undefined && { method: "POST", body: JSON.stringify(body) })
    })
    return { status: response.status, body: await response.json() }
  }

  return {
    ...running,
    url,
    port: new URL(url).port,
    banner,
    admin: { token: env["ADMIN_TOKEN"] ?? /^ADMIN_TOKEN=(.*)$/m.exec(banner)![1]! },
    http,
    signIn: async (name) => {
      const { status, body } = await http(undefined, "/demo/sign-in", { name })
      expect(status).toBe(200)
      return body
    },
    send: async (as, name, payload) => {
      const { status, body } = await http(as, `/commands/${name}`, payload)
      return status === 200 ? "ok" : (body.error?._tag ?? body.code)
    }
  }
}

export const tally = (outcomes: ReadonlyArray<string>): Record<string, number> =>
  Object.fromEntries(Array.from(Map.groupBy(outcomes, String), ([outcome, all]) => [outcome, all.length]))

export const numbered = (prefix: string, length: number): Array<string> =>
  Array.from({ length }, (_, index) => `${prefix}${index + 1}`)
