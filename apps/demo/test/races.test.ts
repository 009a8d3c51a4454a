import { expect, it } from "vitest"
import { numbered, startDemo, tally } from "./demo.ts"
import { freshDatabase } from "./processes.ts"

const twoNodes = async () => {
  const env = { DATABASE_URL: await freshDatabase() }
  const nodes = await Promise.all([startDemo(env), startDemo(env)])
  return (index: number) => nodes[index % 2]!
}

it("of 32 customers who race for one seat one gets it, and 32 who take different seats all do", async () => {
  const node = await twoNodes()
  const seats = numbered("S", 33)
  expect(await node(0).send(node(0).admin, "ScheduleShow", { showId: "race", title: "Race", seats })).toBe("ok")
  const customers = await Promise.all(numbered("customer ", 32).map((name, index) => node(index).signIn(name)))
  const holdAll = async (seatOf: (index: number) => string) =>
    tally(
      await Promise.all(
        customers.map((as, index) => node(index).send(as, "HoldSeat", { showId: "race", seat: seatOf(index) }))
      )
    )

  expect(await holdAll(() => "S33")).toEqual({ ok: 1, SeatTaken: 31 })
  expect(await holdAll((index) => seats[index]!)).toEqual({ ok: 32 })

  const { events } = (await node(0).http(customers[0], "/streams/show-race")).body
  expect(events).toHaveLength(34)
  const sales = await node(1).http(customers[0], `/projections/sales/race?atLeast=${events.at(-1).position}`)
  expect(sales.body.state).toMatchObject({ held: 33, sold: 0 })
})

it("16 simultaneous holds by one customer on 16 shows, through two server processes, leave exactly 4", async () => {
  const node = await twoNodes()
  const shows = numbered("show", 16)
  for (const showId of shows)
    await node(0).send(node(0).admin, "ScheduleShow", { showId, title: showId, seats: ["A1"] })
  const ada = await node(0).signIn("ada")

  const outcomes = await Promise.all(
    shows.map((showId, index) => node(index).send(ada, "HoldSeat", { showId, seat: "A1" }))
  )
  expect(tally(outcomes)).toEqual({ ok: 4, TooManyHolds: 12 })
  const streams = await Promise.all(shows.map((showId) => node(1).http(ada, `/streams/show-${showId}`)))
  const types = streams.flatMap(({ body }) => body.events.map(({ type }: { type: string }) => type))
  expect(tally(types)).toEqual({ ShowScheduled: 16, SeatHeld: 4 })

  // A purchase and a release each make room for one more.
  const [bought, released] = shows.filter((_, index) => outcomes[index] === "ok")
  expect(await node(0).send(ada, "BuySeat", { showId: bought, seat: "A1" })).toBe("ok")
  expect(await node(1).send(ada, "ReleaseSeat", { showId: released, seat: "A1" })).toBe("ok")
  const more = numbered("A", 3).map((seat, index) => node(index).send(ada, "HoldSeat", { showId: "tempest", seat }))
  expect(tally(await Promise.all(more))).toEqual({ ok: 2, TooManyHolds: 1 })
})
