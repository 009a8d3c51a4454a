/** The broadcaster on LISTEN and NOTIFY, over the store's pool and its one listening connection. It needs no table. */
import { Broadcaster, type InvalidInput, type StoreError } from "#core"
import { PostgresSql } from "#postgres"
import { listen, notify } from "#postgres/internal"
import { Effect, Layer, type Scope } from "effect"
import { createHash } from "node:crypto"
import type { BroadcasterOptions } from "./BroadcasterOptions.ts"
import * as Pieces from "./internal/pieces.ts"
import * as Relay from "./Relay.ts"

/** Which nodes hear each other, and within which limits. */
export interface Options extends BroadcasterOptions {
  /** Nodes hear each other if they share a database and a namespace; `foldstream` by default. */
  readonly namespace?: string | undefined
}

/** Starts one node. */
export const make = Effect.fnUntraced(function* (
  options: Options = {}
): Effect.fn.Return<Broadcaster["Service"], InvalidInput | StoreError, PostgresSql.Pool | Scope.Scope> {
  const withPool = Effect.provideService(PostgresSql.Pool, yield* PostgresSql.Pool)
  // Postgres cuts a name at 63 bytes. Those of the channels travel in the payload.
  const hash = createHash("sha256").update(options.namespace ?? "foldstream")
  const channel = `foldstream_broadcast_${hash.digest("hex").slice(0, 32)}`

  const relay: Relay.Relay = {
    send: (frame) => withPool(notify(channel, Pieces.split(frame))),
    listen: ({ onFrame, ...listener }) => withPool(listen(channel, { ...listener, onNotify: Pieces.joiner(onFrame) }))
  }
  return yield* Relay.toBroadcaster(relay, options)
})

/** Give it a `PostgresStore` layer, for the pool. */
export const layer = (options?: Options): Layer.Layer<Broadcaster, InvalidInput | StoreError, PostgresSql.Pool> =>
  Layer.effect(Broadcaster, make(options))
