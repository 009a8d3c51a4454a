/** Requests to the console's endpoints, typed by their definitions. */
import { useEffect, useState } from "preact/hooks"
import type { changes, reads } from "../src/internal/endpoints.ts"
import { base, toSearch } from "./address.ts"

type AsJson<A> = A extends Date ? string : A extends object ? { readonly [K in keyof A]: AsJson<A[K]> } : A
type Types = {
  [N in keyof (typeof reads & typeof changes)]: NonNullable<(typeof reads & typeof changes)[N]["~types"]>
}
type Read = keyof typeof reads
/** Numbers may be given as they stand in the address; the server checks them. */
type Query<N extends Read> = { readonly [K in keyof Types[N]["input"]]: string | number | undefined }
export type Output<N extends keyof Types> = AsJson<Types[N]["output"]>

export class Problem extends Error {
  /** 0 if there was no answer. */
  readonly status: number
  constructor(status: number, message: string) {
    super(message)
    this.status = status
  }
}

const tokenKey = `foldstream:token:${base}`

export const hasToken = (): boolean => sessionStorage.getItem(tokenKey) !== null

export const setToken = (token: string | undefined): void =>
  token === undefined ? sessionStorage.removeItem(tokenKey) : sessionStorage.setItem(tokenKey, token)

/** Has every query on the page ask again. */
export const refresh = (): void => void dispatchEvent(new Event("refresh"))

const request = async <A>(path: string, init: RequestInit): Promise<A> => {
  const token = sessionStorage.getItem(tokenKey)
  const headers = { "content-type": "application/json", ...(token !== null && { authorization: `Bearer ${token}` }) }
  const response = await fetch(`${base}api/${path}`, { ...init, headers }).catch(() => {
    throw new Problem(0, "The server does not answer.")
  })
  const body = await response.json().catch(() => undefined)
  if (response.ok && body !== undefined) return body
  if (response.status === 401 && path !== "session") dispatchEvent(new Event("unauthenticated"))
  throw new Problem(
    response.status,
    body?.detail ?? `The server's answer, with status ${response.status}, was not JSON.`
  )
}

export const read = <N extends Read>(name: N, query: Query<N>, signal?: AbortSignal): Promise<Output<N>> =>
  request(name + toSearch(query), { signal: signal ?? null })

export const change = <N extends keyof typeof changes>(name: N, input: Types[N]["input"]): Promise<Output<N>> =>
  request(name, { method: "POST", body: JSON.stringify(input) })

export interface Loading<A> {
  /** The last answer, which may be for an earlier key. */
  readonly data: A | undefined
  readonly stale: boolean
  readonly problem: Problem | undefined
}

/** Loads whenever the key changes and, with `every`, again that many milliseconds after each answer. */
export const useLoad = <A>(
  key: string,
  load: (previous: A | undefined, signal: AbortSignal) => Promise<A>,
  every?: number
): Loading<A> => {
  const [state, setState] = useState<{ key?: string; data?: A | undefined; problem?: Problem }>({})
  useEffect(() => {
    let data: A | undefined
    let timer: ReturnType<typeof setTimeout> | undefined
    let current = new AbortController()
    const stop = () => {
      current.abort()
      clearTimeout(timer)
    }
    const ask = async () => {
      stop()
      const { signal } = (current = new AbortController())
      try {
        const answer = await load(data, signal)
        if (!signal.aborted) setState({ key, data: (data = answer) })
      } catch (error) {
        const problem = error instanceof Problem ? error : new Problem(0, String(error))
        // Asking again cannot mend a refusal, and what was shown before it must go.
        const refused = problem.status >= 400 && problem.status < 500
        if (!signal.aborted) setState({ key, data: refused ? undefined : data, problem })
        if (refused) return
      }
      if (every !== undefined && !signal.aborted) timer = setTimeout(whenVisible, every)
    }
    const whenVisible = () => (document.hidden ? void (timer = setTimeout(whenVisible, every)) : void ask())
    const again = () => void ask()
    again()
    addEventListener("refresh", again)
    return () => {
      stop()
      removeEventListener("refresh", again)
    }
  }, [key, every])
  const stale = state.key !== key
  return { data: state.data, stale, problem: stale ? undefined : state.problem }
}

export const useRead = <N extends Read>(name: N, query: Query<N>, every?: number): Loading<Output<N>> =>
  useLoad(name + toSearch(query), (_, signal) => read(name, query, signal), every)
