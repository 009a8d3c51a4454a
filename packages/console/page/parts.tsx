/** @jsxImportSource preact */
/** The pieces that the views are made of. */
import type { ComponentChildren } from "preact"
import { useLayoutEffect, useState } from "preact/hooks"
import type { View } from "../src/internal/views.ts"
import { go, href, type Props } from "./address.ts"
import { type Loading, refresh } from "./api.ts"

interface Parent {
  readonly children?: ComponentChildren
}

export const Header = ({
  title,
  about,
  children
}: Parent & { readonly title: string; readonly about: ComponentChildren }) => (
  <header>
    <div>
      <h1 tabIndex={-1}>{title}</h1>
      <p>{about}</p>
    </div>
    <div class="actions">{children}</div>
  </header>
)

export const Card = ({
  title,
  aside,
  children
}: Parent & { readonly title?: string; readonly aside?: ComponentChildren }) => (
  <section class="card" aria-label={title}>
    {title !== undefined && (
      <div class="bar">
        <h2>{title}</h2>
        <div class="actions">{aside}</div>
      </div>
    )}
    {children}
  </section>
)

export const Empty = ({ title, children }: Parent & { readonly title: string }) => (
  <div class="card empty">
    <h2>{title}</h2>
    <p>{children}</p>
  </div>
)

export const Badge = ({ tone, children }: Parent & { readonly tone: "good" | "warn" | "bad" | "plain" }) => (
  <span class={`badge ${tone}`}>{children}</span>
)

/** A query's loading and error states, around its data. */
export const Loaded = <A,>({
  from: { data, stale, problem },
  children
}: {
  readonly from: Loading<A>
  readonly children: (data: A) => ComponentChildren
}) => (
  <div class="stack" aria-busy={stale}>
    {problem && (
      <div class="problem" role="alert">
        <p>
          <strong>
            {problem.status === 403 ? "Not allowed." : data ? "This may be out of date." : "Could not load this."}
          </strong>{" "}
          {problem.message}
        </p>
        <button onClick={refresh}>Try again</button>
      </div>
    )}
    {data !== undefined
      ? children(data)
      : !problem && (
          <div class="card empty loading" role="status">
            Loading…
          </div>
        )}
  </div>
)

type Column<A> = readonly [heading: string, cell: (item: A) => ComponentChildren, className?: string]

export const Table = <A,>({
  items,
  keyOf,
  isCurrent,
  columns
}: {
  readonly items: ReadonlyArray<A>
  readonly keyOf: (item: A) => string | number
  readonly isCurrent?: (item: A) => boolean
  readonly columns: ReadonlyArray<Column<A>>
}) => (
  <div class="scroll">
    <table>
      <thead>
        <tr>
          {columns.map(([heading, , className]) => (
            <th scope="col" class={className}>
              {heading}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {items.map((item) => (
          <tr key={keyOf(item)} aria-current={isCurrent?.(item) ? "true" : undefined}>
            {columns.map(([, cell, className]) => (
              <td class={className}>{cell(item)}</td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  </div>
)

export const Facts = ({ facts }: { readonly facts: Readonly<Record<string, ComponentChildren>> }) => (
  <dl>
    {Object.entries(facts).map(([name, value]) => (
      <div key={name}>
        <dt>{name}</dt>
        <dd>{value ?? "–"}</dd>
      </div>
    ))}
  </dl>
)

/** A form whose fields are the view's parameters. */
export const Filters = ({
  view,
  params,
  fields,
  verb = "Filter"
}: Props & { readonly view: View; readonly fields: Readonly<Record<string, string>>; readonly verb?: string }) => (
  <form
    class="filters"
    role="search"
    onSubmit={(event) => {
      event.preventDefault()
      const inputs = event.currentTarget.querySelectorAll("input")
      go(href(view, Object.fromEntries(Array.from(inputs, ({ name, value }) => [name, value]))))
    }}
  >
    {Object.entries(fields).map(([name, label]) => (
      <Field key={name} name={name} label={label} given={params[name] ?? ""} />
    ))}
    <button class="primary">{verb}</button>
    {Object.keys(fields).some((name) => params[name]) && (
      <a class="button" href={href(view)}>
        Clear
      </a>
    )}
  </form>
)

/** It keeps what is being typed while the view refreshes, and follows the address when that changes. */
const Field = ({ name, label, given }: Readonly<Record<"name" | "label" | "given", string>>) => {
  const [value, setValue] = useState(given)
  useLayoutEffect(() => setValue(given), [given])
  return (
    <label>
      {label}
      <input
        name={name}
        value={value}
        onInput={(event) => setValue(event.currentTarget.value)}
        autocomplete="off"
        spellcheck={false}
      />
    </label>
  )
}
