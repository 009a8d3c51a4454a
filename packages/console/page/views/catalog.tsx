/** @jsxImportSource preact */
import { href } from "../address.ts"
import { useRead } from "../api.ts"
import { Json, Type } from "../format.tsx"
import { Card, Empty, Header, Loaded, Table } from "../parts.tsx"

const SchemaOf = ({ schema }: { readonly schema: Readonly<Record<string, unknown>> }) => (
  <details>
    <summary>
      <code>{Object.keys(schema["properties"] ?? {}).join(", ") || "JSON Schema"}</code>
    </summary>
    <Json label="JSON Schema" value={schema} />
  </details>
)

const About = ({ description }: { readonly description?: string }) =>
  description ? <p class="quiet">{description}</p> : null

export const Catalog = () => (
  <>
    <Header title="Catalog" about="The events, aggregates and commands that this application defines." />
    <Loaded from={useRead("catalog", {})}>
      {({ events, aggregates, commands }) =>
        events.length + commands.length === 0 ? (
          <Empty title="Nothing is defined">
            List events and commands in the server's Api, or in the console's options.
          </Empty>
        ) : (
          <>
            <Card title="Events">
              <Table
                items={events}
                keyOf={({ type, schemaVersion }) => `${type} ${schemaVersion}`}
                columns={[
                  [
                    "Type",
                    ({ type }) => (
                      <a href={href("log", { type })}>
                        <Type type={type} />
                      </a>
                    )
                  ],
                  [
                    "Version",
                    ({ schemaVersion, type, readAs }) =>
                      type === readAs ? schemaVersion : `${schemaVersion}, read as ${readAs}`
                  ],
                  ["Tags", ({ tags }) => tags.map((tag) => <span class="tag">{tag}</span>)],
                  [
                    "Data",
                    (event) => (
                      <>
                        <About {...event} />
                        <SchemaOf schema={event.schema} />
                      </>
                    ),
                    "wrap"
                  ]
                ]}
              />
            </Card>
            <Card title="Aggregates">
              <Table
                items={aggregates}
                keyOf={({ category }) => category}
                columns={[
                  ["Category", ({ category }) => <a href={href("streams", { prefix: `${category}-` })}>{category}</a>],
                  [
                    "Folds",
                    ({ types }) =>
                      types.map((type) => (
                        <>
                          <Type type={type} />{" "}
                        </>
                      )),
                    "wrap"
                  ]
                ]}
              />
            </Card>
            <Card title="Commands">
              <Table
                items={commands}
                keyOf={({ name }) => name}
                columns={[
                  ["Name", ({ name }) => <strong>{name}</strong>],
                  [
                    "Payload",
                    (command) => (
                      <>
                        <About {...command} />
                        <SchemaOf schema={command.payload} />
                      </>
                    ),
                    "wrap half"
                  ],
                  ["Errors", ({ error }) => ("not" in error ? "–" : <SchemaOf schema={error} />), "wrap half"]
                ]}
              />
            </Card>
          </>
        )
      }
    </Loaded>
  </>
)
