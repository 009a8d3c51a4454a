import { Schema } from "effect"
import type { Codec } from "../codec.ts"

/** The JSON Schema of a codec's JSON. */
export const jsonSchemaOf = ({ source }: Codec): Record<string, unknown> => {
  if ("standard" in source) return source.standard.jsonSchema?.input({ target: "draft-2020-12" }) ?? {}
  const { schema: root, definitions } = Schema.toJsonSchemaDocument(source.json)
  return Object.keys(definitions).length === 0 ? root : { ...root, $defs: definitions }
}
