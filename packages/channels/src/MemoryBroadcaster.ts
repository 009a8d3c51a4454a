/** The broadcaster of a single process. */
import { Broadcaster, type InvalidInput } from "#core"
import { Effect, Layer } from "effect"
import type { BroadcasterOptions } from "./BroadcasterOptions.ts"
import * as Hub from "./internal/hub.ts"
import * as Reports from "./internal/reports.ts"
import * as Roster from "./internal/roster.ts"
import * as Service from "./internal/service.ts"
import * as Settings from "./internal/settings.ts"

/** Makes one, which shares nothing with any other. */
export const make = Effect.fnUntraced(function* (
  options: BroadcasterOptions = {}
): Effect.fn.Return<Broadcaster["Service"], InvalidInput> {
  const settings = yield* Settings.make(options)
  const hub = Hub.make(settings, yield* Reports.make)
  return Service.make(settings, hub, Roster.make(settings), (channel, payload) => {
    hub.deliver(channel, payload)
    return Effect.void
  })
})

/** `make` as a layer. */
export const layer = (options?: BroadcasterOptions): Layer.Layer<Broadcaster, InvalidInput> =>
  Layer.effect(Broadcaster, make(options))
