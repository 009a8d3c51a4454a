/** The Pusher endpoint, which is mounted only if its credentials are set. */
import { Config, Effect, Layer, Option } from "effect"
import { PusherServer } from "foldstream/pusher"
import { CannotStart } from "./settings.ts"

const settings = Config.all({
  id: Config.option(Config.String("PUSHER_APP_ID")),
  key: Config.option(Config.String("PUSHER_APP_KEY")),
  secret: Config.option(Config.Redacted("PUSHER_APP_SECRET"))
})

export const layer = Layer.unwrap(
  Effect.gen(function* () {
    const given = yield* settings
    if (Object.values(given).every(({ _tag }) => _tag === "None")) return Layer.empty
    const app = Option.getOrUndefined(Option.all(given))
    if (app === undefined) {
      return yield* new CannotStart({
        message: "Set all of PUSHER_APP_ID, PUSHER_APP_KEY and PUSHER_APP_SECRET, or none"
      })
    }
    const url = yield* Config.withDefault(Config.String("PUSHER_WEBHOOK_URL"), undefined)
    // The address is the operator's own choice, so it may be on a private network.
    return PusherServer.layer({ ...app, webhook: url === undefined ? undefined : { url, allowAddress: () => true } })
  })
)
