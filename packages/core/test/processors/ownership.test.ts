import { expect } from "@effect/vitest"
import { Effect, Latch, Schedule } from "effect"
import { Processors, Reactor, Store, type Storage } from "foldstream"
import { onBothStores } from "../../../../test/stores.ts"
import { range, run, sums, tick, Ticked, until, untilStatus } from "./fixtures.ts"

const owners = ({ partitions }: Processors.Status) =>
  partitions.map(({ owner }) => owner?.split("-")[0] ?? "none").sort()
const keys = range(12).map(String)
const tickAll = Effect.map(
  Effect.forEach(keys, (key) => tick(key, 1), { concurrency: 12 }),
  (all) => Math.max(...all.map(({ position }) => position))
)
const readAll = (projection: ReturnType<typeof sums>, atLeast: number) =>
  Effect.forEach(keys, (key) =>
    Effect.map(projection.get(key, { atLeast, timeout: "20 seconds" }), ({ state }) => state)
  )

onBothStores(
  "nodes share the partitions out, and take over after a clean stop without waiting for the lease",
  function* ({ open }) {
    const projection = sums({ partitions: 4 })
    const stopA = yield* run(projection.layer, yield* open({ nodeName: "a", lease: "1 hour" }))
    yield* untilStatus("sums", (status) => owners(status).join() === "a,a,a,a")
    yield* tickAll
    yield* run(projection.layer, yield* open({ nodeName: "b", lease: "1 hour" }))
    yield* tickAll
    yield* untilStatus("sums", (status) => owners(status).join() === "a,a,b,b")
    yield* stopA
    expect(yield* readAll(projection, yield* tickAll)).toEqual(keys.map(() => 3))
    expect(owners(yield* Processors.status("sums"))).toEqual(["b", "b", "b", "b"])
  },
  { lease: "1 hour" }
)

onBothStores("a paused owner cannot move the checkpoint", function* ({ store, open }) {
  const awake = Latch.makeUnsafe(true)
  const verdicts: Array<boolean> = []
  const commit: Storage.Documents["commit"] = (changes) =>
    Effect.tap(awake.whenOpen(store.storage.documents.commit(changes)), (committed) =>
      Effect.sync(
        () => changes.changes.some(({ collection }) => collection.startsWith("states")) && verdicts.push(committed)
      )
    )
  // Its own lease is long, so it does not notice that the other node's has run out.
  const frozen = yield* Store.make(
    { ...store.storage, documents: { ...store.storage.documents, commit } },
    { nodeName: "a", lease: "1 hour" }
  )
  const projection = sums()
  yield* run(projection.layer, frozen)
  yield* untilStatus("sums", ({ building }) => building === undefined)
  yield* awake.close
  yield* tick("a", 1)
  yield* run(projection.layer, yield* open({ nodeName: "b", lease: "400 millis" }))
  yield* projection.get("a", { atLeast: (yield* tick("a", 10)).position })
  yield* awake.open
  yield* until(() => verdicts.length > 0)
  expect(verdicts).toEqual([false])
  expect((yield* projection.get("a")).state).toBe(11)
})

onBothStores(
  "changing the number of partitions loses and repeats nothing, though they ran at unequal speeds",
  function* () {
    let broken = true
    const weight = (n: number) => {
      if (broken && n === 0) throw new Error("slow")
      return n
    }
    yield* tick("0", 0)
    let rounds = 0
    for (const partitions of [4, 3, 5]) {
      const position = yield* tickAll
      rounds++
      const stop = yield* run(sums({ partitions, weight }).layer)
      yield* untilStatus(
        "sums",
        (status) =>
          status.partitions.length === partitions &&
          status.partitions.filter((one) => one.position >= position).length === partitions - 1
      )
      yield* stop
    }
    broken = false
    const projection = sums({ partitions: 2, weight })
    yield* run(projection.layer)
    expect(yield* readAll(projection, yield* tickAll)).toEqual(keys.map(() => rounds + 1))
  }
)

onBothStores("a reactor's dead letters follow their keys to other partitions", function* () {
  const seen: Array<string> = []
  const mail = (partitions: number) =>
    Reactor.layer("mail", {
      events: [Ticked],
      partitions,
      retry: Schedule.recurs(0),
      handlers: { Ticked: ({ n }, { key }) => (n === 0 ? Effect.fail("no") : Effect.sync(() => seen.push(key))) }
    })
  yield* tick("0", 0)
  const stop = yield* run(mail(1))
  yield* untilStatus("mail", ({ lag }) => lag === 0)
  yield* stop
  yield* run(mail(3))
  yield* tickAll
  yield* untilStatus("mail", ({ lag }) => lag === 0)
  expect(seen.toSorted()).toEqual(keys.slice(1).toSorted())
})

onBothStores("a paused processor stays paused across a restart, and shows its lag", function* () {
  const projection = sums()
  const stop = yield* run(projection.layer)
  yield* projection.get("a", { atLeast: (yield* tick("a", 1)).position })
  yield* Processors.pause("sums")
  yield* untilStatus("sums", (status) => owners(status)[0] === "none")
  yield* stop
  yield* run(projection.layer)
  const { position } = yield* tick("a", 2, 3)
  expect((yield* Effect.flip(projection.get("a", { atLeast: position, timeout: "200 millis" })))._tag).toBe(
    "ProjectionBehind"
  )
  expect(yield* Processors.list).toMatchObject([
    { name: "sums@1", kind: "projection", state: "paused", position: 1, lag: 2 }
  ])
  expect((yield* Effect.flip(Processors.remove("sums"))).message).toContain("is paused")
  yield* Processors.resume("sums")
  expect((yield* projection.get("a", { atLeast: position })).state).toBe(6)
})

onBothStores("only a processor that nobody runs can be removed, and its states go with it", function* () {
  const stop = yield* run(sums().layer)
  yield* sums().get("a", { atLeast: (yield* tick("a", 5)).position })
  expect((yield* Effect.flip(Processors.remove("sums"))).message).toContain("is running")
  yield* stop
  yield* Processors.remove("sums")
  expect(yield* Processors.list).toEqual([])
  yield* run(sums().layer)
  expect((yield* sums().get("a", { atLeast: 1 })).state).toBe(5)
})
