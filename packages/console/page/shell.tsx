/** @jsxImportSource preact */
/** The frame around every view. */
import type { FunctionComponent } from "preact"
import { useEffect, useRef, useState } from "preact/hooks"
import type { Permission } from "../src/internal/permissions.ts"
import type { View } from "../src/internal/views.ts"
import { Notices, Permitted } from "./actions.tsx"
import { followLink, href, type Props, useAddress } from "./address.ts"
import { hasToken, type Output, read, refresh, setToken, useLoad } from "./api.ts"
import { number } from "./format.tsx"
import { Brand } from "./signIn.tsx"
import { Catalog } from "./views/catalog.tsx"
import { Chain } from "./views/chain.tsx"
import { Connections } from "./views/connections.tsx"
import { DeadLetters } from "./views/deadLetters.tsx"
import { EventView } from "./views/event.tsx"
import { Log } from "./views/log.tsx"
import { Processors } from "./views/processors.tsx"
import { StreamView } from "./views/stream.tsx"
import { Streams } from "./views/streams.tsx"
import { Timers } from "./views/timers.tsx"
import { Webhooks } from "./views/webhooks.tsx"

const pages: Record<View, FunctionComponent<Props>> = {
  log: Log,
  event: EventView,
  streams: Streams,
  stream: StreamView,
  chain: Chain,
  processors: Processors,
  "dead-letters": DeadLetters,
  timers: Timers,
  webhooks: Webhooks,
  connections: Connections,
  catalog: Catalog
}

const menu: ReadonlyArray<readonly [view: View, label: string, needs: Permission, icon: string]> = [
  ["log", "Log", "log:read", "M3 4h10M3 8h10M3 12h6"],
  ["streams", "Streams", "log:read", "M2 5l6-3 6 3-6 3zM2 8l6 3 6-3M2 11l6 3 6-3"],
  ["chain", "Cause and effect", "log:read", "M3 2v6a3 3 0 003 3h7M10 8l3 3-3 3"],
  ["processors", "Processors", "processors:read", "M1.5 8h3l2-5 3 10 2-5h3"],
  ["dead-letters", "Dead letters", "dlq:read", "M2 3.5h12v9H2zM2 4.5l6 4.5 6-4.5"],
  ["timers", "Timers", "timers:read", "M8 2a6 6 0 100 12A6 6 0 008 2zM8 5v3l2 2"],
  ["webhooks", "Webhooks", "webhooks:read", "M14 2L2 7l5 2 2 5zM14 2L7 9"],
  ["connections", "Connections", "connections:read", "M2 5h11l-3-3M14 11H3l3 3"],
  ["catalog", "Catalog", "catalog:read", "M3 2h10v12H3zM6 2v12M8.5 5.5h2"]
]
const parents: Partial<Record<View, View>> = { event: "log", stream: "streams" }

const themeKey = "foldstream:theme"
export const applyTheme = (): string =>
  (document.documentElement.dataset["theme"] = localStorage.getItem(themeKey) ?? "system")

const Theme = () => {
  const [theme, setTheme] = useState(applyTheme)
  return (
    <select
      aria-label="Theme"
      value={theme}
      onChange={(event) => {
        localStorage.setItem(themeKey, event.currentTarget.value)
        setTheme(applyTheme())
      }}
    >
      <option value="system">System theme</option>
      <option value="light">Light</option>
      <option value="dark">Dark</option>
    </select>
  )
}

export const Shell = ({ principal, permissions }: Output<"session">) => {
  const permitted = menu.filter(([, , needs]) => permissions.includes(needs))
  const { view = permitted[0]?.[0] ?? "log", params } = useAddress()
  const Page = pages[view]
  const mayWatch = permissions.includes("processors:read")
  const { data: status } = useLoad<Output<"status"> | undefined>(
    "status",
    async (_, signal) => (mayWatch ? read("status", {}, signal) : undefined),
    5000
  )
  const troubles: Partial<Record<View, number>> = status
    ? {
        processors: status.processors.stuck + status.processors.unowned,
        "dead-letters": status.deadLetters,
        timers: status.failedTimers
      }
    : {}

  const focusHeading = () => document.querySelector("h1")?.focus({ preventScroll: true })
  const shown = useRef(view)
  useEffect(() => {
    document.title = `${document.querySelector("h1")?.textContent} · Foldstream`
    if (shown.current !== view) focusHeading()
    shown.current = view
  })

  const signOut = () => {
    setToken(undefined)
    refresh()
  }
  return (
    <Permitted.Provider value={permissions}>
      <div class="shell" onClick={followLink}>
        <button class="skip" onClick={focusHeading}>
          Skip to the content
        </button>
        <aside>
          <Brand />
          <nav aria-label="Views">
            {permitted.map(([target, label, , icon]) => (
              <a
                key={target}
                href={href(target)}
                aria-current={target === (parents[view] ?? view) ? "page" : undefined}
              >
                <svg viewBox="0 0 16 16" aria-hidden="true">
                  <path d={icon} />
                </svg>
                {label}
                {troubles[target] ? <span class="badge bad">{number(troubles[target])}</span> : null}
              </a>
            ))}
          </nav>
          <footer>
            <p>
              Signed in as <strong>{principal}</strong>
            </p>
            <Theme />
            {hasToken() && <button onClick={signOut}>Sign out</button>}
          </footer>
        </aside>
        <main class="stack">
          <Page key={view} params={params} />
        </main>
      </div>
      <Notices />
    </Permitted.Provider>
  )
}
