import { Effect } from "effect"
import { expect } from "vitest"
import { closable } from "../internal/scopes.ts"
import type { Case } from "../internal/suite.ts"
import { waitForCondition } from "../transport/helpers.ts"
import { type Fixture, hasMembers, requirement, take } from "./context.ts"

export const presenceCases: ReadonlyArray<Case<Fixture>> = [
  requirement("a member with several connections joins with the first and leaves with the last", function* (nodes) {
    const { here, there } = nodes
    const connections = (count: number) =>
      waitForCondition(Effect.map(there.presence.count("room"), ({ connections }) => connections === count))
    const { changes } = yield* there.presence.watch({ prefix: "ro" })
    const [, closeFirst] = yield* closable(here.presence.join("room", { id: "ada", data: "first" }))
    expect(yield* here.presence.members("room")).toEqual([{ channel: "room", id: "ada", data: "first" }])
    yield* connections(1)
    const [, closeSecond] = yield* closable(there.presence.join("room", { id: "ada", data: "second" }))
    expect(yield* there.presence.count("room")).toEqual({ channel: "room", members: 1, connections: 2 })
    yield* closeFirst
    yield* connections(1)
    yield* closeSecond
    expect(yield* take(changes, 4)).toMatchObject([
      { _tag: "Occupied", channel: "room" },
      { _tag: "Joined", id: "ada", data: "first" },
      { _tag: "Left", id: "ada", local: true },
      { _tag: "Vacated", channel: "room" }
    ])
    yield* hasMembers(here, "room", [])
  }),

  requirement("a new node learns who is there, and lists the occupied channels by prefix", function* (nodes) {
    const ids = Array.from({ length: 300 }, (_, index) => `${1000 + index}`)
    for (const id of ids) yield* nodes.here.presence.join("a-1", { id, data: "x".repeat(1000) })
    yield* nodes.there.presence.join("b-1", { id: "bob" })
    const late = yield* nodes.open
    yield* hasMembers(late, "a-1", ids)
    yield* hasMembers(late, "b-1", ["bob"])
    expect(yield* late.presence.channels("a-")).toEqual([{ channel: "a-1", members: 300, connections: 300 }])
    expect((yield* late.presence.watch("b-1")).members).toEqual([{ channel: "b-1", id: "bob", data: "" }])
  }),

  requirement("the members of a node that stops are gone", function* ({ here, open }) {
    const [, stop] = yield* closable(Effect.flatMap(open, ({ presence }) => presence.join("room", { id: "ada" })))
    yield* hasMembers(here, "room", ["ada"])
    yield* stop
    yield* hasMembers(here, "room", [])
  }),

  requirement("who joined and left while the connection was lost is known after it", function* (nodes) {
    const { here, there, sever } = nodes
    const [, leave] = yield* closable(here.presence.join("room", { id: "ada" }))
    yield* hasMembers(there, "room", ["ada"])
    const restore = yield* sever
    yield* leave
    yield* here.presence.join("room", { id: "bob" })
    yield* there.presence.join("room", { id: "cy" })
    yield* restore
    for (const node of [here, there]) yield* hasMembers(node, "room", ["bob", "cy"])
  })
]
