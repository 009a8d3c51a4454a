/** The kinds of operation. Each has lanes of its own, so that the slow kinds do not crowd out the quick ones. */
import { Effect, Random } from "effect"
import type { Command } from "foldstream"
import { Account, accounts, Claim, Journal, Move, Note, Remind, Transfer } from "./domain.ts"
import type { Operation } from "./history.ts"
import type { Writer } from "./writers.ts"

export interface Plan extends Pick<Operation, "kind" | "streams"> {
  readonly send: (writer: Writer, op: string) => Effect.Effect<Command.Accepted, unknown>
}

interface Draw {
  /** Two different ids. */
  readonly one: string
  readonly other: string
  readonly hot: string
  readonly amount: number
}

const move = (kind: string, account: string, amount: number): Plan => ({
  kind,
  streams: [Account.stream(account)],
  send: ({ send }, op) => send(Move, { op, account, amount, receipt: kind === "alongside" }, op)
})

const transfer = (from: string, to: string): Plan => ({
  kind: "transfer",
  streams: [from, to].map(Account.stream),
  send: ({ send }, op) => send(Transfer, { op, from, to }, op)
})

const claim = (journal: string, prize: string): Plan => ({
  kind: "tag condition",
  streams: [Journal.stream(journal)],
  send: ({ send }, op) => send(Claim, { op, journal, prize }, op)
})

const note = (kind: string, journals: ReadonlyArray<string>): Plan => ({
  kind,
  streams: journals.map(Journal.stream),
  send: ({ send }, op) => send(Note, { op, journals }, op)
})

export const remind: Plan = {
  kind: "timer",
  streams: [Journal.stream("reminders")],
  send: ({ send }, op) => send(Remind, { op }, op)
}

const draw: Effect.Effect<Draw> = Effect.map(Random.nextIntBetween(0, 2 ** 24), (bits) => ({
  one: accounts[bits % accounts.length]!,
  other: accounts[(bits + 1 + ((bits >> 8) % 8)) % accounts.length]!,
  hot: accounts[bits % 2]!,
  amount: ((bits >> 12) % 20) - 10
}))

/** What one writer keeps in flight, given the run's next prize. */
export const lanes = (nextPrize: () => string): ReadonlyArray<Effect.Effect<Plan>> => {
  const times = (length: number, plan: (drawn: Draw) => Plan) => Array.from({ length }, () => Effect.map(draw, plan))
  return [
    ...times(64, ({ one }) => note("append", [one])),
    ...times(8, ({ one, other }) => note("multi-stream", [one, other])),
    ...times(32, ({ hot, amount }) => move("contended", hot, amount)),
    ...times(1, ({ one, amount }) => move("command", one, amount)),
    ...times(1, ({ one, amount }) => move("alongside", one, amount)),
    ...times(1, ({ one, other }) => transfer(one, other)),
    ...times(2, ({ one }) => claim(one, nextPrize())),
    ...times(1, () => remind)
  ]
}
