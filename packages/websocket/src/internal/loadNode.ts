/** `ws` is an optional dependency, and of no use on Bun. */
import { ServerStartError } from "#transport"
import { Effect } from "effect"
import type * as Node from "./node.ts"

export const loadNode: Effect.Effect<typeof Node, ServerStartError> = Effect.tryPromise({
  try: () => import("./node.ts"),
  catch: (cause) =>
    new ServerStartError({ message: "A WebSocket server on Node needs the `ws` package: run `npm install ws`", cause })
})
