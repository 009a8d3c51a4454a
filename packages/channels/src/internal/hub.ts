/** The subscribers of one node, each with a bounded buffer of its own. */
import type { Broadcaster } from "#core"
import { Effect } from "effect"
import * as Audience from "./audience.ts"
import * as Reader from "./reader.ts"
import type { Report } from "./reports.ts"
import { checkCount, checkSelector, type Settings } from "./settings.ts"

export interface Hub {
  readonly deliver: (channel: string, payload: string) => void
  readonly subscribe: Broadcaster["Service"]["subscribe"]
}

const lengthOf = ({ channel, payload }: Broadcaster.Message): number => channel.length + payload.length

export const make = (settings: Settings, report: Report): Hub => {
  const audience = Audience.make<Broadcaster.Message>()

  const subscribe: Hub["subscribe"] = Effect.fnUntraced(function* (selector, options) {
    const capacity = options?.bufferMessages ?? settings.bufferMessages
    const maxLength = options?.bufferLength ?? settings.bufferLength
    const refusal =
      checkSelector(selector, settings) ??
      checkCount(capacity, "bufferMessages") ??
      checkCount(maxLength, "bufferLength")
    if (refusal) return yield* refusal
    const describe = (): string => `A subscriber of ${JSON.stringify(selector)} is behind, and is losing messages`
    let unread: Array<Broadcaster.Message> = []
    let length = 0
    let missed = 0

    const { wake, stream } = yield* Reader.make(() => {
      const taken = unread
      if (missed > 0) taken[0] = { ...taken[0]!, missed }
      unread = []
      length = missed = 0
      return taken
    })
    yield* audience.add(selector, (message) => {
      unread.push(message)
      length += lengthOf(message)
      while (unread.length > capacity || (length > maxLength && unread.length > 1)) {
        length -= lengthOf(unread.shift()!)
        missed++
        report("behind", describe)
      }
      wake()
    })
    return stream
  })

  return { subscribe, deliver: (channel, payload) => audience.tell(channel, { channel, payload, missed: 0 }) }
}
