/** One process of erasure.system.test.ts: every kind of processor, each failing with an error that quotes personal data. */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer, Schedule, Schema } from "effect"
import { Command, Event, Personal, Process, Reactor, SqlProjection } from "foldstream"
import { PostgresStore } from "foldstream/postgres"
import { Webhooks } from "foldstream/webhooks"

const email = Personal.schema(Schema.String)
export const Joined = Event.make("Joined", { email })
export const Greet = Command.make("Greet", { payload: { email } })

const quoting = (data: { email: Personal.Personal<string> }) =>
  Effect.die(new Error(`Cannot reach ${Personal.getOrElse(data.email, "them")}`))

export const Welcome = Process.make("welcome", {
  events: [Joined],
  commands: [Greet],
  state: Schema.NullOr(email),
  initial: null,
  react: {
    Joined: (_, data) => ({
      state: data.email,
      actions: [Process.send(Greet, data), Process.deadline("again", { after: "1 day" }, Greet, data)]
    })
  }
})

export const hooks = Webhooks.make({
  events: [Joined],
  retry: Schedule.recurs(0),
  allowAddress: (address) => address === "127.0.0.1"
})

if (import.meta.main) {
  Layer.mergeAll(
    hooks.layer,
    Welcome.layer({ Greet: quoting }, { attempts: 1 }),
    Reactor.layer("mail", {
      events: [Joined],
      partitions: 3,
      retry: Schedule.recurs(0),
      handlers: { Joined: quoting }
    }),
    SqlProjection.make("table", { events: [Joined], handle: ([event]) => quoting(event!.data) }).layer
  ).pipe(
    Layer.provide(PostgresStore.layerConfig({ nodeName: `${process.pid}`, schema: process.env.SCHEMA })),
    Layer.launch,
    Effect.orDie,
    NodeRuntime.runMain
  )
}
