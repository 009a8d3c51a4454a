/** The broadcaster on Redis's publish and subscribe, through the `redis` package. It needs Redis 6, and stores no keys. */
import { type BroadcasterOptions, Relay } from "#channels"
import { Broadcaster, InvalidInput, type StoreError } from "#core"
import { Config, type Duration, Effect, Layer, Redacted, type Scope } from "effect"
import { makeRelay } from "./internal/relay.ts"

/** Which Redis to use, and which nodes hear each other. */
export interface Options extends BroadcasterOptions {
  /** `redis://user:password@host:port`, or `rediss://` for TLS. */
  readonly url: Redacted.Redacted
  /** Nodes hear each other if they share a server and a namespace; `foldstream` by default. */
  readonly namespace?: string | undefined
  /** How long to wait for a connection or an answer, and between pings; 5 seconds by default. */
  readonly timeout?: Duration.Input | undefined
}

/** Starts one node. */
export const make = Effect.fnUntraced(function* (
  options: Options
): Effect.fn.Return<Broadcaster["Service"], InvalidInput | StoreError, Scope.Scope> {
  const { namespace = "foldstream", timeout = "5 seconds" } = options
  const url = URL.parse(Redacted.value(options.url))
  // The client would take a missing host for localhost.
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol)) {
    return yield* new InvalidInput({ field: "url", problem: "expected redis://user:password@host:port, or rediss://" })
  }
  return yield* Relay.toBroadcaster(makeRelay(url, `${namespace}:broadcast`, timeout), options)
})

/** `make` as a layer. */
export const layer = (options: Options): Layer.Layer<Broadcaster, InvalidInput | StoreError> =>
  Layer.effect(Broadcaster, make(options))

/** Like `layer`, with the address in `REDIS_URL`. */
export const layerConfig = (
  options?: Omit<Options, "url">
): Layer.Layer<Broadcaster, InvalidInput | StoreError | Config.ConfigError> =>
  Layer.unwrap(Effect.map(Config.Redacted("REDIS_URL"), (url) => layer({ ...options, url })))
