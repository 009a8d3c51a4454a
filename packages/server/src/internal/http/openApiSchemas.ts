/** The named schemas of an OpenAPI document. */
import { Predicate } from "effect"

/** Names a self-contained JSON Schema, and gives a reference to it. */
export type AddSchema = (name: string, schema: Record<string, unknown>) => { readonly $ref: string }

const prefix = "#/components/schemas/"

const mapRefs = (value: unknown, move: (ref: string) => string): unknown => {
  if (Array.isArray(value)) return value.map((item) => mapRefs(item, move))
  if (!Predicate.isObject(value)) return value
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [
      key,
      key === "$ref" && typeof item === "string" ? move(item) : mapRefs(item, move)
    ])
  )
}

const unescape = (token: string): string => decodeURIComponent(token).replaceAll("~1", "/").replaceAll("~0", "~")

export const schemasOf = (): { readonly all: Record<string, object>; readonly add: AddSchema } => {
  const all: Record<string, object> = {}

  const reserve = (wanted: string): string => {
    const base = wanted.replace(/[^\w.-]/g, "_")
    let name = base
    for (let count = 2; name in all; count++) name = `${base}_${count}`
    all[name] = {}
    return name
  }

  // Each schema's `$defs` become components under its name, as two schemas may use one name for different things.
  const add: AddSchema = (wanted, { $schema: _, $defs, ...root }) => {
    const name = reserve(wanted)
    const definitions = Object.entries(Predicate.isObject($defs) ? $defs : {})
    const names = new Map(definitions.map(([key]) => [key, reserve(`${name}.${key}`)]))
    const move = (ref: string): string =>
      ref.startsWith(prefix)
        ? ref
        : ref.replace(/^#(?:\/\$defs\/([^/]+))?(?=\/|$)/, (_, key?: string) =>
            key === undefined ? prefix + name : prefix + names.get(unescape(key))
          )
    Object.assign(all[name]!, mapRefs(root, move))
    for (const [key, schema] of definitions) Object.assign(all[names.get(key)!]!, mapRefs(schema, move))
    return { $ref: prefix + name }
  }

  return { all, add }
}
