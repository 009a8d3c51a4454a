/** The transport contract as vitest suites. One `setup` serves all three. */
import { registerCases } from "../internal/suite.ts"
import { clientCases } from "./clientCases.ts"
import { clientServerCases } from "./clientServerCases.ts"
import { makeFixture, type TransportSetup } from "./context.ts"
import { serverCases } from "./serverCases.ts"

/** Registers the tests of a connector: connecting, state, subscriptions, payloads and leaving. */
export const runClientTransportContractTests = (name: string, setup: TransportSetup): void =>
  registerCases(`${name}: client transport contract`, clientCases, makeFixture(setup))

/** Registers the tests of an acceptor: connections, broadcast, stopping, and the server's end of a connection. */
export const runServerTransportContractTests = (name: string, setup: TransportSetup): void =>
  registerCases(`${name}: server transport contract`, serverCases, makeFixture(setup))

/** Registers the tests of the two together: isolation, order under load and many clients. */
export const runClientServerContractTests = (name: string, setup: TransportSetup): void =>
  registerCases(`${name}: client and server contract`, clientServerCases, makeFixture(setup))
