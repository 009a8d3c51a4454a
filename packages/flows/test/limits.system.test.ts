import { expect } from "@effect/vitest"
import { Flow } from "foldstream/flows"
import { append, Approved, deadLetter, factsOf, on, Refused, start, Uploaded } from "./harness.ts"

on("memory")("an event past the thousand that a run keeps for its waits becomes a dead letter", function* () {
  const Review = Flow.make("review", {
    start: Uploaded,
    events: [Approved, Refused],
    commands: [],
    run: (_, flow) => flow.waitFor("verdict", [Approved])
  })
  yield* append("1", Uploaded.make({ size: 1 }), ...Array.from({ length: 1001 }, () => Refused.make({ reason: "" })))
  yield* start(Review.layer({}))
  expect(yield* deadLetter).toMatchObject({
    type: "Refused",
    version: 1002,
    error: expect.stringContaining("1000 events")
  })
  expect((yield* factsOf("1")).filter(({ type }) => type === "FlowNotified")).toHaveLength(1000)
})
