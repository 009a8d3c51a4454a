/** @jsxImportSource preact */
import type { Props } from "../address.ts"
import { useRead } from "../api.ts"
import { count, number, Time } from "../format.tsx"
import { Card, Empty, Filters, Header, Loaded, Table } from "../parts.tsx"

export const Connections = ({ params }: Props) => (
  <>
    <Header title="Connections" about="Clients that are connected to this node, newest first." />
    <Filters view="connections" params={params} fields={{ principal: "Principal" }} />
    <Loaded from={useRead("connections", params, 2000)}>
      {({ items, more, count: open }) =>
        open === 0 ? (
          <Empty title="No open connections">Plain HTTP requests are not counted.</Empty>
        ) : (
          <Card title={count(open, "open connection")}>
            <Table
              items={items}
              keyOf={({ clientId }) => clientId}
              columns={[
                ["Principal", ({ principal }) => principal, "wrap"],
                ["Client", ({ clientId }) => <code class="quiet">{clientId}</code>],
                ["Address", ({ remoteAddress }) => remoteAddress ?? "–"],
                ["Since", ({ connectedAt }) => <Time at={connectedAt} />],
                ["Subscriptions", ({ subscriptions }) => number(subscriptions), "number"],
                ["Requests", ({ requests }) => number(requests), "number"]
              ]}
            />
            {more && <p class="more">These are the newest {items.length}.</p>}
          </Card>
        )
      }
    </Loaded>
  </>
)
