/** @jsxImportSource preact */
import { href, type Props } from "../address.ts"
import { type Output, useRead } from "../api.ts"
import { duration, EventLink, StreamLink, Type } from "../format.tsx"
import { Badge, Card, Empty, Filters, Header, Loaded } from "../parts.tsx"

type Steps = Output<"chain">["steps"]

const Effects = ({
  steps,
  of,
  start
}: {
  readonly steps: Steps
  readonly of: string | undefined
  readonly start: number
}) => {
  const own = steps.filter(({ cause }) => cause === of)
  if (own.length === 0) return null
  return (
    <ol>
      {own.map(({ processor, command, principal, events }) => (
        <li>
          <p class="step">
            {processor !== undefined && (
              <>
                <Badge tone="warn">reaction</Badge> <strong>{processor}</strong>
              </>
            )}
            {command !== undefined && (
              <>
                <Badge tone="plain">command</Badge> <strong>{command}</strong>
              </>
            )}
            {(processor ?? command) === undefined && <strong>Appended directly</strong>}
            {principal !== undefined && <span class="quiet">for {principal}</span>}
          </p>
          <ol>
            {events.map(({ id, type, stream, version, position, recordedAt }) => (
              <li key={id}>
                <p>
                  <Type type={type} />
                  <span>
                    in <StreamLink stream={stream} version={version} />, position <EventLink position={position} />
                  </span>
                  <span class="quiet" title={recordedAt}>
                    +{duration(Date.parse(recordedAt) - start)}
                  </span>
                </p>
                <Effects steps={steps} of={id} start={start} />
              </li>
            ))}
          </ol>
        </li>
      ))}
    </ol>
  )
}

const Tree = ({ id }: { readonly id: string }) => (
  <Loaded from={useRead("chain", { id }, 3000)}>
    {({ steps, truncated }) =>
      steps[0] === undefined ? (
        <Empty title="No events have this correlation id">
          A command that was rejected, or changed nothing, leaves none.
        </Empty>
      ) : (
        <Card>
          <div class="chain">
            <Effects steps={steps} of={undefined} start={Date.parse(steps[0].events[0]!.recordedAt)} />
          </div>
          {truncated && (
            <a class="more" href={href("log", { correlationId: id })}>
              These are the first 500 events. See all of them in the log
            </a>
          )}
        </Card>
      )
    }
  </Loaded>
)

export const Chain = ({ params }: Props) => (
  <>
    <Header
      title="Cause and effect"
      about="All that one request led to: its command, its events and what reacted to them."
    />
    <Filters view="chain" params={params} fields={{ id: "Correlation id" }} verb="Show" />
    {params["id"] === undefined ? (
      <Empty title="Pick a request">
        Enter a correlation id, or open an event in <a href={href("log")}>the log</a>.
      </Empty>
    ) : (
      <Tree id={params["id"]} />
    )}
  </>
)
