import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { DeadLetters, EventStore, Personal, Processors, Timers } from "foldstream"
import { waitForCondition } from "foldstream/testing"
import { Webhooks } from "foldstream/webhooks"
import { createServer, type Server } from "node:http"
import type { AddressInfo } from "node:net"
import { fromSource, launch } from "../../../apps/demo/test/processes.ts"
import { databaseUrl, freshSchema } from "../../../test/stores.ts"
import { Greet, hooks, Joined, Welcome } from "./erasureNode.ts"
import { column, dump, storeLayer } from "./harness.ts"

const until = <E, R>(condition: Effect.Effect<boolean, E, R>) =>
  waitForCondition(
    Effect.delay(
      Effect.orElseSucceed(condition, () => false),
      "50 millis"
    ),
    "40 seconds"
  )

/** An endpoint that refuses each request, and quotes it. */
const echoingRefusal = Effect.acquireRelease(
  Effect.callback<Server>((resume) => {
    const server = createServer((request, response) => request.pipe(response.writeHead(400)))
    server.listen(0, "127.0.0.1", () => resume(Effect.succeed(server)))
  }),
  (server) => Effect.sync(() => server.close())
).pipe(Effect.map((server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`))

const errors = Effect.gen(function* () {
  const { partitions } = yield* Processors.status("table")
  return [
    (yield* DeadLetters.list("mail"))[0]?.error,
    (yield* Welcome.timers.list())[0]?.error,
    partitions[0]?.lastError?.message
  ]
})

it("after an erasure on three nodes, timers, dead letters, process state, errors and delivery logs give nothing away", async () => {
  const schema = freshSchema()
  for (const _ of [1, 2, 3])
    launch(fromSource("packages/postgres/test/erasureNode.ts"), { DATABASE_URL: databaseUrl, SCHEMA: schema })

  await Effect.gen(function* () {
    const data = { email: Personal.make("subject-1", "ada@example.com") }
    const endpoint = yield* hooks.register({ url: yield* echoingRefusal, system: true })
    const owners = ({ partitions }: Processors.Status) => new Set(partitions.flatMap(({ owner }) => owner ?? []))
    yield* until(Effect.map(Processors.status("mail"), (status) => owners(status).size === 3))

    const Reminders = Timers.make("reminders", { commands: [Greet] })
    yield* (yield* EventStore).append({ stream: "member-1", expectedVersion: 0, events: [Joined.make(data)] })
    yield* Reminders.send("command", { after: "1 day" }, Greet, data)
    yield* Reminders.append("event", { after: "1 day" }, "member-1", Joined.make(data))
    yield* until(Effect.map(errors, (all) => all.every((error) => error === "Error: Cannot reach ada@example.com")))
    yield* until(Effect.map(Webhooks.deliveries(endpoint.id), ([first]) => first?.status === 400))
    expect((yield* Welcome.get("1"))?.value).toBe("ada@example.com")

    const [key] = yield* column(`select value ->> 'key' from ${schema}.documents where collection = 'subjects'`)
    const before = (yield* dump(schema)).join()
    expect(before).toContain(key)
    expect(before).not.toContain("ada@example.com")

    yield* Personal.forget("subject-1")
    const after = (yield* dump(schema)).join()
    for (const secret of [key, "ada@example.com"]) expect(after).not.toContain(secret)
    const [letter, timer, stuck] = yield* errors
    expect([letter, timer]).toEqual(Array(2).fill("(erased with its subject)"))
    // The projection goes on trying, and then no longer finds the address.
    expect(["(erased with its subject)", "Error: Cannot reach them"]).toContain(stuck)
    expect((yield* Welcome.get("1"))?.value).toBe(Personal.forgotten)
  }).pipe(Effect.scoped, Effect.provide(storeLayer({ schema })), Effect.runPromise)
})
