/** @jsxImportSource preact */
import { useRef } from "preact/hooks"
import { href, type Props } from "../address.ts"
import { type Output, read, useLoad } from "../api.ts"
import { EventLink, number, StreamLink, Time, Type } from "../format.tsx"
import { Badge, Card, Empty, Filters, Header, Loaded, Table } from "../parts.tsx"

const fields = { stream: "Stream", category: "Category", type: "Type", tag: "Tag", correlationId: "Correlation id" }
const pageSize = 50

export const Log = ({ params }: Props) => {
  const { upTo, after: _, ...filter } = params
  const live = upTo === undefined
  const polls = useRef(0)

  // Most polls search only what is new. Every tenth reads the page again, so that erased data leaves the screen.
  const load = async (previous: Output<"log"> | undefined, signal: AbortSignal): Promise<Output<"log">> => {
    const shown = ++polls.current % 10 === 0 ? undefined : previous
    const page = await read("log", { ...filter, upTo, after: live ? shown?.head : undefined }, signal)
    if (shown === undefined || !live) return page
    if (page.head < shown.head) return load(undefined, signal)
    const items = [...page.items, ...shown.items]
    return {
      head: page.head,
      items: items.slice(0, pageSize),
      more: shown.more || items.length > pageSize || page.more
    }
  }
  const log = useLoad(JSON.stringify(params), load, live ? 1000 : undefined)

  return (
    <>
      <Header
        title="Log"
        about={log.data?.head ? `Newest first. The log ends at position ${number(log.data.head)}.` : "Newest first."}
      >
        <Badge tone={live && !log.problem ? "good" : "plain"}>
          {!live ? "Paused" : log.problem ? "Offline" : "Live"}
        </Badge>
        <a class="button" href={href("log", { ...filter, upTo: live ? log.data?.head : undefined })}>
          {live ? "Pause" : "Go live"}
        </a>
      </Header>
      <Filters view="log" params={params} fields={fields} />
      <Loaded from={log}>
        {({ items, more }) =>
          items.length === 0 ? (
            <Empty title={Object.keys(params).length > 0 ? "No events match" : "No events yet"}>
              {live ? "They will appear here as they are appended." : "Go live to search the whole log."}
            </Empty>
          ) : (
            <Card>
              <Table
                items={items}
                keyOf={({ position }) => position}
                columns={[
                  ["Position", ({ position }) => <EventLink position={position} />, "number"],
                  ["Recorded", ({ recordedAt }) => <Time at={recordedAt} />],
                  ["Type", ({ type }) => <Type type={type} />],
                  ["Stream", ({ stream, version }) => <StreamLink stream={stream} version={version} />, "name"],
                  ["Version", ({ version }) => number(version), "number"],
                  ["Data", ({ preview }) => <code>{preview}</code>, "preview"]
                ]}
              />
              {more && (
                <a class="more" href={href("log", { ...filter, upTo: items.at(-1)!.position - 1 })}>
                  Older events
                </a>
              )}
            </Card>
          )
        }
      </Loaded>
    </>
  )
}
