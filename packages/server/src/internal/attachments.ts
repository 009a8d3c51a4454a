/** Finds the commands that can hold an `Attachment`, so that none reaches its handler on a client's word alone. */
import { type Api, type Command, type Dispatcher, type Failure, InvalidInput, type Principal } from "#core"
import type { ApiError } from "#protocol"
import { Effect, Predicate, type Schema, SchemaAST } from "effect"
import type { Guard } from "./guard.ts"

/** What the server needs of `foldstream/attachments`, which it does not import. */
export interface Service {
  /** Fails unless each attachment in the payload is a stored one, unchanged, that `mayUse` lets pass. */
  readonly "~verify": (
    schema: Schema.Codec<unknown, unknown>,
    payload: unknown,
    mayUse: (file: { readonly id: string; readonly owner: string }) => Effect.Effect<void, ApiError>
  ) => Effect.Effect<void, ApiError | Failure>
}

export type Verifier = (
  principal: Principal,
  request: Dispatcher.Request<Command.Any>
) => Effect.Effect<void, ApiError | Failure>

/** The annotation that the `Attachment` schema carries. */
const marker = "foldstream/attachment"

/** A schema that makes itself anew at each level has no end, and has shown all its parts long before this many. */
const maxNodes = 200_000

const holdsAttachment = (root: SchemaAST.AST): boolean => {
  const nodes = new Set<object>([root])
  for (const node of nodes) {
    if (marker in node) return true
    if (nodes.size > maxNodes) continue
    const parts = SchemaAST.isAST(node) && SchemaAST.isSuspend(node) ? [node.thunk()] : Object.values(node)
    for (const part of parts) if (Predicate.isObjectOrArray(part)) nodes.add(part)
  }
  return false
}

export const verifier: (
  api: Api.Api,
  service: Service | undefined,
  guard: Guard
) => Effect.Effect<Verifier, InvalidInput> = Effect.fnUntraced(function* (api, service, guard) {
  const schemas = new Map<string, Schema.Codec<unknown, unknown>>()
  for (const { name, "~definition": definition } of api.commands) {
    const { source } = definition.payload
    if (!("json" in source && holdsAttachment(source.json.ast))) continue
    if (service === undefined) {
      const problem = `${name} holds an Attachment, so the server needs \`attachments: Attachments.Attachments\``
      return yield* new InvalidInput({ field: "attachments", problem })
    }
    schemas.set(name, source.json)
  }
  return (principal, { command: { name: command }, json }) => {
    const schema = schemas.get(command)
    return service && schema
      ? service["~verify"](schema, json, (file) => guard.require(principal, { _tag: "Attach", ...file, command }))
      : Effect.void
  }
})
