/** All that the checker is given: what was observed during a run, and what was there at its end. It is plain JSON. */

/** Times are milliseconds on the harness's clock. */
export type Answer = { readonly at: number } & (
  | { readonly outcome: "acknowledged"; readonly position: number }
  /** The API said that this attempt wrote nothing. With a `basis` the command itself declined, for every attempt. */
  | { readonly outcome: "rejected"; readonly reason: string; readonly basis?: string }
  | { readonly outcome: "unknown"; readonly reason: string }
)

export interface Operation {
  readonly op: string
  readonly kind: string
  /** It writes one event to each, in this order. */
  readonly streams: ReadonlyArray<string>
  /** Whether it writes a row of its own SQL as well. */
  readonly receipt: boolean
  readonly startedAt: number
  /** Two, if it was sent through two clients at once under one key. */
  readonly answers: ReadonlyArray<Answer>
}

export interface Entry {
  readonly id: string
  readonly position: number
  readonly stream: string
  readonly version: number
  readonly type: string
  readonly data: { readonly op: string; readonly amount?: number; readonly after?: number; readonly prize?: string }
}

export interface Balance {
  readonly count: number
  readonly balance: number
  readonly last: string
}

export interface Reader {
  readonly name: string
  /** By default it follows the whole log. */
  readonly stream?: string | undefined
  readonly ids: ReadonlyArray<string>
}

/** The states of the keyed projection that were seen for one stream, in order. */
export interface View {
  readonly name: string
  readonly stream: string
  readonly states: ReadonlyArray<Balance>
}

export interface Fault {
  readonly kind: string
  readonly target: number
  readonly from: number
  readonly to: number
}

/** How long after the last fault something had dealt with a write that began after it; `null` if it never did. */
export interface Recovery {
  readonly name: string
  readonly millis: number | null
}

export interface History {
  readonly operations: ReadonlyArray<Operation>
  readonly faults: ReadonlyArray<Fault>
  readonly recoveries: ReadonlyArray<Recovery>
  /** What no fault excuses: a process or a subscription that ended, or an error that blames the program. */
  readonly surprises: ReadonlyArray<string>
  readonly readers: ReadonlyArray<Reader>
  readonly views: ReadonlyArray<View>
  /** The ids that the reactor handled, in order. */
  readonly reacted: ReadonlyArray<string>
  /** The ids in the SQL projection's table. */
  readonly mirrored: ReadonlyArray<string>
  /** The operations in the table that `alongside` writes. */
  readonly receipts: ReadonlyArray<string>
  /** The head when the load had stopped. Everything had time to get this far, and may have got further. */
  readonly fence: number
  /** The table of events, read last and in plain SQL. */
  readonly log: ReadonlyArray<Entry>
}

export const outcomeOf = ({ answers }: Operation): Answer["outcome"] => {
  if (answers.some(({ outcome }) => outcome === "acknowledged")) return "acknowledged"
  if (answers.some((answer) => "basis" in answer)) return "rejected"
  return answers.every(({ outcome }) => outcome === "rejected") ? "rejected" : "unknown"
}
