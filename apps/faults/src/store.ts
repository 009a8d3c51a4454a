import { type Layer, Redacted } from "effect"
import type { EventStore, Failure } from "foldstream"
import { type PostgresSql, PostgresStore } from "foldstream/postgres"

export type Services = EventStore | PostgresSql.Pool

/** Silence can only be told from slowness by waiting, so to resume within ten seconds a node must wait for less. */
export const underFaults = (url: string): Layer.Layer<Services, Failure> =>
  PostgresStore.layer({ url: Redacted.make(url), timeout: "2 seconds" })
