import { expect, expectTypeOf } from "@effect/vitest"
import { Context, Effect, Layer, Schema, Stream } from "effect"
import { Api, Command, type EventStore } from "foldstream"
import { ApiClient } from "foldstream/client"
import { Flow, FlowRun, type FlowStorage } from "foldstream/flows"
import { ApiServer } from "foldstream/server"
import { Client, InMemoryAcceptor, Server } from "foldstream/transport"
import { append, Approved, on, start, Uploaded } from "./harness.ts"

class Scanner extends Context.Service<Scanner, { readonly width: number }>()("test/Scanner") {}

on("memory")("a client follows a run through an API, and its command resumes the run", function* () {
  const Approve = Command.make("Approve", { payload: { id: Schema.String } })
  const Posters = Api.make({ commands: [Approve], streams: [FlowRun.aggregate] })
  const running = Flow.make("review", {
    start: Uploaded,
    events: [Approved],
    commands: [],
    run: Effect.fnUntraced(function* (_, flow) {
      yield* flow.step(
        "inspect",
        Scanner.useSync(({ width }) => width),
        { result: Schema.Int }
      )
      yield* flow.waitFor("verdict", [Approved])
    })
  }).layer({})
  expectTypeOf<Layer.Services<typeof running>>().toEqualTypeOf<Scanner | EventStore | FlowStorage.FlowStorage>()
  yield* start(Layer.provide(running, Layer.succeed(Scanner, { width: 640 })))

  const server = yield* (yield* InMemoryAcceptor.make()).start()
  yield* ApiServer.layer(Posters, {
    handlers: { Approve: ({ id }, { principal }) => append(id, Approved.make({ by: principal.id })) },
    authenticate: () => Effect.succeed({ id: "ada" }),
    authorize: () => Effect.succeed(true)
  }).pipe(Layer.provide(Layer.succeed(Server.Acceptor, { start: () => Effect.succeed(server) })), Layer.build)
  const client = yield* Effect.provideService(ApiClient.make(Posters, "memory:"), Client.Connector, {
    connect: () => server.connector()
  })

  yield* append("1", Uploaded.make({ size: 1 }))
  const seen = yield* client.subscribe(FlowRun.aggregate, FlowRun.id("review", "1")).pipe(
    Stream.tap(({ type }) => (type === "FlowWaiting" ? client.send(Approve, { id: "1" }) : Effect.void)),
    Stream.takeUntil(({ type }) => type === "FlowCompleted"),
    Stream.runCollect
  )
  expect(seen).toMatchObject([
    { type: "FlowStarted", data: { flow: "review", key: "1", event: { type: "Uploaded" } } },
    { type: "FlowStepCompleted", data: { step: "inspect" } },
    { type: "FlowWaiting", data: { step: "verdict" } },
    { type: "FlowNotified", data: { event: { type: "Approved" } } },
    { type: "FlowResumed", data: { step: "verdict" } },
    { type: "FlowCompleted" }
  ])
})
