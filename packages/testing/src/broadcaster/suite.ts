import { Effect } from "effect"
import { registerCases } from "../internal/suite.ts"
import type { BroadcasterSetup } from "./context.ts"
import { messageCases } from "./messageCases.ts"
import { presenceCases } from "./presenceCases.ts"

/** Registers the tests of a broadcaster: messages and presence between nodes, also across a lost connection. */
export const runBroadcasterContractTests = (name: string, setup: BroadcasterSetup): void => {
  const fixture = Effect.gen(function* () {
    const context = yield* setup()
    return { ...context, here: yield* context.open, there: yield* context.open }
  })
  registerCases(`${name}: broadcaster contract: messages`, messageCases, fixture)
  registerCases(`${name}: broadcaster contract: presence`, presenceCases, fixture)
}
