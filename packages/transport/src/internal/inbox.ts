/** The receiving half of a connection: its subscriptions and what they have yet to read. */
import { Array as Arr, Cause, type Context, Effect, type Pull, Stream } from "effect"
import type { TransportMessage } from "../TransportMessage.ts"
import type { Report } from "./report.ts"
import { makeSignal, type Signal } from "./signal.ts"

type Filter = (message: TransportMessage) => boolean

interface Subscription {
  filter: Filter | undefined
  messages: Array<TransportMessage>
  bytes: number
  running: boolean
  readonly ready: Signal
}

export interface Inbox {
  readonly subscribe: (filter?: Filter) => Stream.Stream<TransportMessage>
  readonly deliver: (message: TransportMessage, bytes: number) => void
  /** The backlog of the subscription that is furthest behind. */
  readonly unreadBytes: () => number
  /** Whether messages are waiting for a stream that is not being run. */
  readonly unattended: () => boolean
  /** Ends each stream once it has yielded what it holds. */
  readonly end: () => void
}

const makeSubscription = (context: Context.Context<never>): Subscription => ({
  filter: undefined,
  messages: [],
  bytes: 0,
  running: false,
  ready: makeSignal(context)
})

/** `onRead` is called whenever the backlog may have shrunk. */
export const makeInbox = (context: Context.Context<never>, report: Report, onRead: () => void): Inbox => {
  // Collects early messages, and becomes the first subscription.
  let early: Subscription | undefined = makeSubscription(context)
  const subscriptions = new Set([early])
  let ended = false

  const matches = (filter: Filter | undefined, message: TransportMessage): boolean => {
    try {
      return filter === undefined || filter(message)
    } catch (cause) {
      report("filter", "A subscription's filter threw, so the message counts as no match", cause)
      return false
    }
  }

  const clear = (subscription: Subscription): void => {
    subscription.messages = []
    subscription.bytes = 0
    onRead()
  }

  const pull = (subscription: Subscription): Pull.Pull<Arr.NonEmptyReadonlyArray<TransportMessage>> =>
    subscription.ready.until(() => {
      const { messages } = subscription
      if (!Arr.isArrayNonEmpty(messages)) return ended ? Cause.done() : undefined
      clear(subscription)
      return Effect.succeed(messages)
    })

  return {
    subscribe: (filter) => {
      const subscription = early ?? makeSubscription(context)
      early = undefined
      subscription.filter = filter
      subscription.messages = subscription.messages.filter((message) => matches(filter, message))
      subscriptions.add(subscription)
      if (subscription.messages.length === 0) clear(subscription)
      const attach = Effect.sync(() => {
        subscription.running = true
        // A stream that is run again carries on from that moment.
        subscriptions.add(subscription)
      })
      const detach = Effect.sync(() => {
        subscriptions.delete(subscription)
        clear(subscription)
      })
      const stream = Stream.fromPull(Effect.succeed(pull(subscription)))
      return Stream.unwrap(
        Effect.as(
          Effect.acquireRelease(attach, () => detach),
          stream
        )
      )
    },
    deliver: (message, bytes) => {
      for (const subscription of subscriptions) {
        if (!matches(subscription.filter, message)) continue
        subscription.messages.push(message)
        subscription.bytes += bytes
        subscription.ready.notify()
      }
    },
    unreadBytes: () => {
      let most = 0
      for (const { bytes } of subscriptions) most = Math.max(most, bytes)
      return most
    },
    unattended: () => [...subscriptions].some(({ running, bytes }) => !running && bytes > 0),
    end: () => {
      ended = true
      for (const subscription of subscriptions) subscription.ready.notify()
    }
  }
}
