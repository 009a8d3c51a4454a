/** The little that the page needs of a framework. Strings only ever become text nodes. */
import { Effect, Stream } from "effect"

export const byId = <T extends HTMLElement = HTMLElement>(id: string, kind?: new () => T): T => {
  const found = document.querySelector<T>(`#${id}`)
  if (found === null || !(found instanceof (kind ?? HTMLElement))) throw new Error(`index.html lacks #${id}`)
  return found
}

export const element = <Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Readonly<Record<string, string>>,
  ...children: ReadonlyArray<Node | string>
): HTMLElementTagNameMap[Tag] => {
  const made = document.createElement(tag)
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value)
  made.append(...children)
  return made
}

/** Runs `handle` for each DOM event, without waiting for the one before. */
export const on = <E>(
  target: EventTarget,
  type: string,
  handle: (event: Event) => Effect.Effect<unknown, E>
): Effect.Effect<void, E> =>
  Stream.fromEventListener<Event>(target, type).pipe(
    Stream.mapEffect(handle, { concurrency: "unbounded", unordered: true }),
    Stream.runDrain
  )

/** Draws each value as it arrives. */
export const draw = <A, E>(values: Stream.Stream<A, E>, render: (value: A) => void): Effect.Effect<void, E> =>
  Stream.runForEach(values, (value) => Effect.sync(() => render(value)))

/** Runs `render` for each value, and interrupts it when the next arrives. */
export const drawLatest = <A, E>(
  values: Stream.Stream<A, E>,
  render: (value: A) => Effect.Effect<unknown, E>
): Effect.Effect<void, E> => Stream.runDrain(Stream.switchMap(values, (value) => Stream.fromEffect(render(value))))
