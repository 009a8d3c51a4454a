/** @jsxImportSource preact */
import { href, type Props } from "../address.ts"
import { useRead } from "../api.ts"
import { EventLink, number, StreamLink, Time, Type } from "../format.tsx"
import { Card, Empty, Filters, Header, Loaded, Table } from "../parts.tsx"

export const Streams = ({ params }: Props) => (
  <>
    <Header title="Streams" about="By name. Open one to step through its states." />
    <Filters view="streams" params={params} fields={{ prefix: "Name starts with" }} />
    <Loaded from={useRead("streams", params, 5000)}>
      {({ items, more }) =>
        items.length === 0 ? (
          <Empty title={params["prefix"] ? "No streams match" : "No streams yet"}>
            A stream begins with its first event.
          </Empty>
        ) : (
          <Card>
            <Table
              items={items}
              keyOf={({ stream }) => stream}
              columns={[
                ["Stream", ({ stream }) => <StreamLink stream={stream} />, "wrap"],
                ["Version", ({ version }) => number(version), "number"],
                ["Last event", ({ type }) => <Type type={type} />],
                ["Position", ({ position }) => <EventLink position={position} />, "number"],
                ["Recorded", ({ recordedAt }) => <Time at={recordedAt} />]
              ]}
            />
            {more && (
              <a class="more" href={href("streams", { ...params, after: items.at(-1)!.stream })}>
                Next streams
              </a>
            )}
          </Card>
        )
      }
    </Loaded>
  </>
)
