/** @jsxImportSource preact */
import { href, type Props } from "../address.ts"
import { useRead } from "../api.ts"
import { EventLink, Time, Type } from "../format.tsx"
import { Badge, Card, Empty, Header, Loaded, Table } from "../parts.tsx"

export const Webhooks = ({ params }: Props) => (
  <>
    <Header title="Webhooks" about="Endpoints, and the latest 100 attempts to deliver to each." />
    <Loaded from={useRead("webhooks", params, 2000)}>
      {({ endpoints, chosen, deliveries }) =>
        chosen === undefined ? (
          <Empty title="No endpoints">They appear here once the application registers them.</Empty>
        ) : (
          <>
            <div class="card short">
              <Table
                items={endpoints}
                keyOf={({ id }) => id}
                isCurrent={({ id }) => id === chosen}
                columns={[
                  ["Endpoint", ({ id }) => <a href={href("webhooks", { id })}>{id}</a>, "name"],
                  ["URL", ({ url }) => <code>{url}</code>, "wrap"],
                  ["Tenant", ({ tenant }) => tenant ?? <span class="quiet">whole system</span>, "name"],
                  ["Types", ({ types }) => types?.join(", ") ?? <span class="quiet">all</span>, "name"],
                  ["Failures", ({ processor }) => <a href={href("dead-letters", { processor })}>Dead letters</a>]
                ]}
              />
            </div>
            <Card title={`Deliveries to ${chosen}`}>
              {deliveries.length === 0 ? (
                <p class="note">Nothing has been sent yet.</p>
              ) : (
                <Table
                  items={deliveries}
                  keyOf={({ at, id, attempt }) => `${at} ${id} ${attempt}`}
                  columns={[
                    ["Sent", ({ at }) => <Time at={at} />],
                    [
                      "Answer",
                      ({ status, error }) => (
                        <Badge tone={error === undefined ? "good" : "bad"}>{status ?? "none"}</Badge>
                      )
                    ],
                    ["Type", ({ type }) => <Type type={type} />],
                    ["Position", ({ position }) => <EventLink position={position} />, "number"],
                    ["Attempt", ({ attempt }) => attempt, "number"],
                    ["Error", ({ error }) => error && <code class="error">{error}</code>, "wrap"]
                  ]}
                />
              )}
            </Card>
          </>
        )
      }
    </Loaded>
  </>
)
