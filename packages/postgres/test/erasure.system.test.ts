import { expect, it } from "@effect/vitest"
import { Effect, Schedule, Schema } from "effect"
import {
  Command,
  DeadLetters,
  Event,
  EventStore,
  Personal,
  Process,
  Processors,
  Reactor,
  SqlProjection,
  Timers
} from "foldstream"
import { Webhooks } from "foldstream/webhooks"
import { createServer, type Server } from "node:http"
import type { AddressInfo } from "node:net"
import { postgresDatabase, sql } from "../../../../test/stores.ts"
import { run, until } from "./fixtures.ts"

const email = Personal.schema(Schema.String)
const Joined = Event.make("Joined", { email })
const Greet = Command.make("Greet", { payload: { email } })
const quoting = (data: { email: Personal.Personal<string> }) =>
  Effect.die(new Error(`Cannot reach ${Personal.getOrElse(data.email, "them")}`))

/** An endpoint that refuses each request, and quotes it. */
const echoingRefusal = Effect.acquireRelease(
  Effect.callback<Server>((resume) => {
    const server = createServer((request, response) => request.pipe(response.writeHead(400))).listen(
      0,
      "127.0.0.1",
      () => resume(Effect.succeed(server))
    )
  }),
  (server) => Effect.sync(() => server.close())
).pipe(Effect.map((server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`))

it.live(
  "timers, dead letters, process state, errors and delivery logs hold personal data only under its subject's key",
  () =>
    Effect.gen(function* () {
      const { schema, open } = yield* postgresDatabase()
      const store = yield* open()
      const Reminders = Timers.make("reminders", { commands: [Greet] })
      const Welcome = Process.make("welcome", {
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
      const dump = Effect.promise(async () =>
        JSON.stringify(
          await sql`select d::text from ${sql(schema)}.documents d union all select e::text from ${sql(schema)}.events e union all select k::text from ${sql(schema)}.idempotency_keys k`
        )
      )
      const errors = Effect.gen(function* () {
        const { partitions } = yield* Processors.status("table")
        return [
          (yield* DeadLetters.list("mail"))[0]?.error,
          (yield* Welcome.timers.list())[0]?.error,
          partitions[0]?.lastError?.message
        ]
      })

      yield* Effect.gen(function* () {
        const data = { email: Personal.make("subject-1", "ada@example.com") }
        const hooks = Webhooks.make({
          events: [Joined],
          retry: Schedule.recurs(0),
          allowAddress: (address) => address === "127.0.0.1"
        })
        const endpoint = yield* hooks.register({ url: yield* echoingRefusal, system: true })
        yield* run(hooks.layer, yield* open())
        yield* store.append({ stream: "member-1", expectedVersion: 0, events: [Joined.make(data)] })
        yield* Reminders.send("command", { after: "1 day" }, Greet, data)
        yield* Reminders.append("event", { after: "1 day" }, "member-1", Joined.make(data))
        yield* run(Welcome.layer({ Greet: quoting }, { attempts: 1 }))
        yield* run(
          Reactor.layer("mail", { events: [Joined], retry: Schedule.recurs(0), handlers: { Joined: quoting } })
        )
        const stop = yield* run(
          SqlProjection.make("table", { events: [Joined], handle: ([event]) => quoting(event!.data) }).layer
        )
        yield* until(Effect.map(errors, (all) => all.every((error) => error === "Error: Cannot reach ada@example.com")))
        yield* stop
        yield* until(Effect.map(Webhooks.deliveries(endpoint.id), ([first]) => first?.status === 400))
        expect((yield* Welcome.get("1"))?.value).toBe("ada@example.com")
        expect(yield* dump).toContain("sealed")
        expect(yield* dump).not.toContain("ada@example.com")

        yield* Personal.forget("subject-1")
        expect(yield* errors).toEqual(Array(3).fill("(erased with its subject)"))
        expect((yield* Welcome.get("1"))?.value).toBe(Personal.forgotten)
      }).pipe(Effect.provideService(EventStore, store), Effect.scoped)
    })
)
