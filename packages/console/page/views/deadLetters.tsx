/** @jsxImportSource preact */
import { Action } from "../actions.tsx"
import { href, type Props } from "../address.ts"
import { change, useRead } from "../api.ts"
import { count, EventLink, number, StreamLink, Time, Type } from "../format.tsx"
import { Card, Empty, Filters, Header, Loaded, Table } from "../parts.tsx"

const Actions = (which: { readonly processor: string; readonly position: number | "all" }) => {
  const { processor, position } = which
  const all = position === "all"
  return (
    <div class="actions">
      <Action
        label={all ? "Retry all" : "Retry"}
        needs="dlq:write"
        run={async () => `Retrying ${count(await change("retryDeadLetter", { processor, position }), "dead letter")}.`}
      />
      <Action
        label={all ? "Discard all" : "Discard"}
        needs="dlq:write"
        ask={{
          title: all
            ? `Discard every dead letter of ${processor}?`
            : `Discard the dead letter at position ${position}?`,
          consequence: `The reactor will never handle what you discard, and goes on with the events that wait behind it. This cannot be undone.`
        }}
        run={async () =>
          `Discarded ${count(await change("discardDeadLetter", { processor, position }), "dead letter")}.`
        }
      />
    </div>
  )
}

export const DeadLetters = ({ params }: Props) => (
  <>
    <Header
      title="Dead letters"
      about="Events that a reactor gave up on. Later events of the same key wait behind each."
    />
    <Filters view="dead-letters" params={params} fields={{ processor: "Reactor" }} />
    <Loaded from={useRead("deadLetters", params, 2000)}>
      {(reactors) =>
        reactors.length === 0 ? (
          <Empty title="No dead letters">Nothing here is waiting for you.</Empty>
        ) : (
          reactors.map(({ processor, items, more }) => (
            <Card key={processor} title={processor} aside={<Actions processor={processor} position="all" />}>
              <Table
                items={items}
                keyOf={({ position }) => position}
                columns={[
                  ["Position", ({ position }) => <EventLink position={position} />, "number"],
                  [
                    "Event",
                    ({ type, stream, version }) => (
                      <>
                        <Type type={type} />
                        <br />
                        <StreamLink stream={stream} version={version} />
                      </>
                    ),
                    "name"
                  ],
                  [
                    "Error",
                    ({ error, attempts, parkedAt }) => (
                      <>
                        <code class="error">{error}</code>
                        <span class="quiet">
                          <Time at={parkedAt} />, after {count(attempts, "attempt")}
                        </span>
                      </>
                    ),
                    "wrap"
                  ],
                  ["Waiting", ({ waiting }) => number(waiting), "number"],
                  ["Actions", ({ position }) => <Actions processor={processor} position={position} />, "number"]
                ]}
              />
              {more && (
                <a class="more" href={href("dead-letters", { processor, after: items.at(-1)!.position })}>
                  Later dead letters
                </a>
              )}
            </Card>
          ))
        )
      }
    </Loaded>
  </>
)
