/** The checks of an endpoint's options. No message quotes a value, which may be a secret. */
import type { InvalidInput } from "#core"
import { Duration, Effect, Option, Redacted } from "effect"
import { defaultPusherLimits, type PusherLimits } from "../PusherLimits.ts"
import type { App } from "./signatures.ts"
import { invalid } from "./triggers.ts"

const pathSafe = /^\w[\w.~=+@-]{0,99}$/
const pathRule = "expected 1 to 100 letters, digits or, after the first, any of .~=+@-"

const isPositive = (name: string, value: Duration.Input): boolean =>
  name.endsWith("Timeout")
    ? Option.exists(
        Duration.fromInput(value),
        (duration) => Duration.isFinite(duration) && Duration.isPositive(duration)
      )
    : Number.isSafeInteger(value) && Number(value) > 0

export const limitsOf = (id: string, given: Partial<PusherLimits> = {}): Effect.Effect<PusherLimits, InvalidInput> => {
  if (!pathSafe.test(id)) return Effect.fail(invalid("Pusher id", pathRule))
  const bad = Object.entries(given).find(([name, value]) => !isPositive(name, value))
  return bad
    ? Effect.fail(invalid(`limits.${bad[0]}`, "expected a whole number, or a time, above zero"))
    : Effect.succeed({ ...defaultPusherLimits, ...given })
}

export const problemWith = ({ key, secret }: App, webhookUrl: string | undefined): InvalidInput | undefined => {
  if (!pathSafe.test(key)) return invalid("Pusher key", pathRule)
  if (Redacted.value(secret) === "") return invalid("Pusher secret", "it is empty")
  if (webhookUrl === undefined) return undefined
  const url = URL.parse(webhookUrl)
  return url && /^https?:$/.test(url.protocol) && url.username === "" && url.password === ""
    ? undefined
    : invalid("Pusher webhook URL", "expected http or https, without credentials")
}
