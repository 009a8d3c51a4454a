/** Ways to watch a run, and to run one test on each store with the flow storage that goes with it. */
import { it } from "@effect/vitest"
import { Effect, Exit, Layer, References, Scope, Stream } from "effect"
import { DeadLetters, Event, EventStore } from "foldstream"
import { FlowRun, FlowStorage } from "foldstream/flows"
import { MemoryStore } from "foldstream/memory"
import { PostgresStore } from "foldstream/postgres"
import { freshSchema, sql } from "../../../test/stores.ts"
import { until } from "../../core/test/processors/fixtures.ts"
import { PostgresFlowStorage } from "../src/postgres.ts"
import { Published } from "./domain.ts"

export * from "./domain.ts"
export { until }

export const notes = Effect.map(Stream.runCollect(Event.read([Published])), (all) => all.map(({ data }) => data.note))

export const factsOf = (key: string, flow = "review") =>
  EventStore.use((store) => Stream.runCollect(store.readStream(FlowRun.aggregate.stream(FlowRun.id(flow, key)))))

export const stateOf = (key: string, flow = "review") =>
  Effect.map(FlowRun.aggregate.load(FlowRun.id(flow, key)), ({ state }) => state)

export const untilRun = (key: string, status: FlowRun.State["status"] | "waiting", flow = "review") =>
  until(
    Effect.map(stateOf(key, flow), (run) => (status === "waiting" ? run.waiting.length > 0 : run.status === status))
  )

export const deadLetter = Effect.andThen(
  until(Effect.map(DeadLetters.count("review"), (count) => count > 0)),
  Effect.map(DeadLetters.list("review"), (letters) => letters[0]!)
)

/** Runs a layer until the test ends, or until the effect that it gives is run. */
export const start = Effect.fnUntraced(function* <E, R>(layer: Layer.Layer<never, E, R>) {
  const scope = yield* Scope.fork(yield* Effect.scope)
  yield* Layer.buildWithScope(layer, scope)
  return Scope.close(scope, Exit.void)
})

export const onPostgres = (schema: string) =>
  Layer.provideMerge(PostgresFlowStorage.layer, PostgresStore.layer({ sql, schema }))

/** Failing steps are what many of these tests are about. */
export const quietly = Effect.provideService(References.MinimumLogLevel, process.env.FLOW_LOGS ? "Info" : "None")

type Body = () => Effect.gen.Return<void, unknown, EventStore | FlowStorage.FlowStorage | Scope.Scope>

const layers = {
  memory: () => Layer.merge(MemoryStore.layer(), FlowStorage.layerMemory),
  postgres: () => onPostgres(freshSchema())
}

export const on =
  (kind: keyof typeof layers) =>
  (name: string, body: Body): void => {
    const layer: () => Layer.Layer<EventStore | FlowStorage.FlowStorage, unknown> = layers[kind]
    it.live(`${name} (${kind})`, () => Effect.gen(body).pipe(Effect.scoped, Effect.provide(layer()), quietly))
  }
