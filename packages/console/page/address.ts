/** The address is the page's state: a view, and its parameters. */
import { useLayoutEffect, useState } from "preact/hooks"
import { type View, views } from "../src/internal/views.ts"

export type Params = Readonly<Record<string, string | number | undefined>>

export const base = new URL(".", import.meta.url).pathname

export const toSearch = (params: Params): string => {
  const given = Object.entries(params).filter(([, value]) => value !== undefined && value !== "")
  return given.length === 0 ? "" : `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`
}

export const href = (view: View, params: Params = {}): string => base + view + toSearch(params)

export const go = (address: string, how: "pushState" | "replaceState" = "pushState"): void => {
  history[how](null, "", address)
  dispatchEvent(new PopStateEvent("popstate"))
  if (how === "pushState") scrollTo(0, 0)
}

/** Follows the console's own links without loading the page again. */
export const followLink = (event: MouseEvent): void => {
  const link = event.target instanceof Element ? event.target.closest("a") : null
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return
  event.preventDefault()
  go(link.href)
}

export interface Props {
  readonly params: Readonly<Record<string, string | undefined>>
}

export const useAddress = (): Props & { readonly view: View | undefined } => {
  const [, setAddress] = useState(location.href)
  useLayoutEffect(() => {
    const update = () => setAddress(location.href)
    addEventListener("popstate", update)
    return () => removeEventListener("popstate", update)
  }, [])
  const name = location.pathname.slice(base.length).replace(/\/$/, "")
  return {
    view: views.find((view) => view === name),
    params: Object.fromEntries([...new URLSearchParams(location.search)].filter(([, value]) => value !== ""))
  }
}
