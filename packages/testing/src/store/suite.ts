/** The store contract as a vitest suite. */
import { registerCases } from "../internal/suite.ts"
import { aggregateCases } from "./aggregateCases.ts"
import { appendCases } from "./appendCases.ts"
import { commandCases } from "./commandCases.ts"
import { conditionCases } from "./conditionCases.ts"
import { type Cases, type EventStoreSetup, makeFixture } from "./context.ts"
import { copyCases } from "./copyCases.ts"
import { documentCases } from "./documentCases.ts"
import { erasureCases } from "./erasureCases.ts"
import { evolutionCases } from "./evolutionCases.ts"
import { inputCases } from "./inputCases.ts"
import { projectionCases } from "./projectionCases.ts"
import { readCases } from "./readCases.ts"
import { retryCases } from "./retryCases.ts"
import { subscriptionCases } from "./subscriptionCases.ts"

export const storeCases: Readonly<Record<string, Cases>> = {
  appends: appendCases,
  retries: retryCases,
  conditions: conditionCases,
  input: inputCases,
  reads: readCases,
  subscriptions: subscriptionCases,
  documents: documentCases,
  commands: commandCases,
  aggregates: aggregateCases,
  projections: projectionCases,
  "schema evolution": evolutionCases,
  erasure: erasureCases,
  copies: copyCases
}

/** Registers the tests of a store: every guarantee that it takes part in, with several instances on one database. */
export const runEventStoreContractTests = (name: string, setup: EventStoreSetup): void => {
  for (const [topic, cases] of Object.entries(storeCases)) {
    registerCases(`${name}: event store contract: ${topic}`, cases, makeFixture(setup))
  }
}
