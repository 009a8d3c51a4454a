import { Effect, Layer, Context } from "effect"
import {
  runClientServerContractTests,
  runClientTransportContractTests,
  runServerTransportContractTests,
  type TransportSetup
} from "foldstream/testing"
import { Client, InMemoryAcceptor, Server } from "foldstream/transport"

const made: TransportSetup = Effect.fnUntraced(function* () {
  const acceptor = yield* InMemoryAcceptor.make()
  const server = yield* acceptor.start()
  return { server, connect: server.connector() }
})

const layered: TransportSetup = Effect.fnUntraced(function* () {
  const services = yield* Layer.build(InMemoryAcceptor.layer())
  const server = yield* Context.get(services, Server.Acceptor).start()
  return { server, connect: Context.get(services, Client.Connector).connect("memory://test") }
})

for (const [name, setup] of Object.entries({ "in memory": made, "in-memory layer": layered })) {
  runClientTransportContractTests(name, setup)
  runServerTransportContractTests(name, setup)
  runClientServerContractTests(name, setup)
}
