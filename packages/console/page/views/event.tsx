/** @jsxImportSource preact */
import { href, type Props } from "../address.ts"
import { useRead } from "../api.ts"
import { Json, number, StreamLink, Time, Type } from "../format.tsx"
import { Card, Facts, Header, Loaded } from "../parts.tsx"

export const EventView = ({ params: { position } }: Props) => {
  const event = useRead("event", { position })
  const correlationId = event.data?.metadata.correlationId
  return (
    <>
      <Header title={`Event ${position ?? ""}`} about="As it is stored, before any upcasting.">
        {event.data && (
          <a
            class="button"
            href={href("chain", { id: typeof correlationId === "string" ? correlationId : event.data.id })}
          >
            Show its cause and effect
          </a>
        )}
      </Header>
      <Loaded from={event}>
        {({ type, stream, version, recordedAt, schemaVersion, id, tags, data, metadata }) => (
          <>
            <Card>
              <Facts
                facts={{
                  Type: <Type type={type} />,
                  Stream: <StreamLink stream={stream} version={version} />,
                  Version: number(version),
                  Recorded: <Time at={recordedAt} />,
                  "Schema version": schemaVersion,
                  Id: <code>{id}</code>,
                  Tags:
                    tags.length === 0
                      ? undefined
                      : tags.map((tag) => (
                          <a class="tag" href={href("log", { tag })}>
                            {tag}
                          </a>
                        ))
                }}
              />
            </Card>
            <div class="columns">
              <Card title="Data">
                <Json label="Data as JSON" value={JSON.parse(data)} />
              </Card>
              <Card title="Metadata">
                <Json label="Metadata as JSON" value={metadata} />
              </Card>
            </div>
          </>
        )}
      </Loaded>
    </>
  )
}
