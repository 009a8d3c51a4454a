/** The suites must bite: an adapter with one flaw fails the case that is there to catch it. */
import { assert, it } from "@effect/vitest"
import { Cause, Effect, Stream } from "effect"
import { type Client, InMemoryAcceptor, type Server } from "foldstream/transport"
import { runCase } from "../src/internal/suite.ts"
import { clientCases } from "../src/transport/clientCases.ts"
import { clientServerCases } from "../src/transport/clientServerCases.ts"
import { makeFixture } from "../src/transport/context.ts"
import { serverCases } from "../src/transport/serverCases.ts"

/** Changes an end of a connection. `server` is given for the server's ends. */
type Flaw = (transport: Client.Transport, server?: Server.Transport) => Partial<Client.Transport>

const flawed = (flaw: Flaw) =>
  makeFixture(
    Effect.fnUntraced(function* () {
      const server = yield* (yield* InMemoryAcceptor.make()).start()
      const connections = Stream.map(server.connections, (connection) => ({
        ...connection,
        transport: { ...connection.transport, ...flaw(connection.transport, server) }
      }))
      const connect = Effect.map(server.connector(), (client) => ({ ...client, ...flaw(client) }))
      return { server: { ...server, connections }, connect }
    })
  )

/** Mishandles the seventh message of each end. */
const onSeventh =
  (mishandle: (send: Effect.Effect<void, never>, later: Array<Effect.Effect<void>>) => Effect.Effect<unknown>): Flaw =>
  ({ publish }) => {
    let count = 0
    const later: Array<Effect.Effect<void>> = []
    return {
      publish: (message) =>
        Effect.suspend(() => {
          const send = Effect.orDie(publish(message))
          return Effect.asVoid(++count === 7 ? mishandle(send, later) : Effect.all([send, ...later.splice(0)]))
        })
    }
  }

const drops = onSeventh(() => Effect.void)
const duplicates = onSeventh((send) => Effect.all([send, send]))
const reorders = onSeventh((send, later) => Effect.sync(() => later.push(send)))
const leaks: Flaw = (_, server) => (server === undefined ? {} : { publish: server.broadcast })
const losesMetadata: Flaw = ({ publish }) => ({ publish: (message) => publish({ ...message, metadata: {} }) })
const manglesText: Flaw = ({ publish }) => ({
  publish: (message) => publish({ ...message, payload: message.payload.trim() })
})
const ignoresFilters: Flaw = ({ subscribe }) => ({ subscribe: () => subscribe() })
const hidesFailure: Flaw = ({ publish }) => ({ publish: (message) => Effect.ignore(publish(message)) })
const neverWaits: Flaw = ({ publish }) => ({ publish: (message) => Effect.asVoid(Effect.forkDetach(publish(message))) })

const suites = { client: clientCases, server: serverCases, "client and server": clientServerCases }

const table: ReadonlyArray<[string, keyof typeof suites, string, Flaw]> = [
  ...Object.entries({ drops, duplicates, reorders }).flatMap(([name, flaw]): typeof table => [
    [name, "client", "a subscription gets each message once", flaw],
    [name, "server", "a subscription gets each message once", flaw],
    [name, "client and server", "order holds under load", flaw]
  ]),
  ["leaks to another client", "server", "a message published to one connection", leaks],
  ["leaks to another client", "client and server", "a message goes only to the client", leaks],
  ["buffers without a bound", "client and server", "a server that does not read", neverWaits],
  ["loses metadata", "client", "metadata arrives unchanged", losesMetadata],
  ["mangles text", "client", "payloads arrive unchanged", manglesText],
  ["ignores filters", "server", "a filter lets only", ignoresFilters],
  ["hides a failed publish", "client", "when its own scope closes", hidesFailure]
]

for (const [name, suite, caseName, flaw] of table) {
  it.live(`an adapter that ${name} fails the ${suite} suite`, () =>
    Effect.gen(function* () {
      const testCase = suites[suite].find((candidate) => candidate.name.startsWith(caseName))
      assert.isDefined(testCase)
      assert.isUndefined(
        yield* runCase(
          testCase,
          flawed(() => ({}))
        )
      )
      const cause = yield* runCase(testCase, flawed(flaw))
      assert.isDefined(cause)
      assert.match(Cause.pretty(cause), /AssertionError|Expected an error/)
    })
  )
}

it.live("an adapter that delivers nothing fails by the deadline", () =>
  Effect.gen(function* () {
    const silent = flawed(() => ({ publish: () => Effect.void }))
    const causes = yield* Effect.forEach(clientServerCases, (testCase) => runCase(testCase, silent, "100 millis"), {
      concurrency: "unbounded"
    })
    assert.notInclude(causes, undefined)
  })
)
