import { Effect } from "effect"
import * as Testing from "foldstream/testing"
import { connect, listen } from "../src/transport/tcp.ts"

const setup = () =>
  Effect.map(listen(0), (server) => ({
    server,
    connect: connect(server.url),
    startOnSameAddress: listen(Number(new URL(server.url).port))
  }))

Testing.runClientTransportContractTests("TCP", setup)
Testing.runServerTransportContractTests("TCP", setup)
Testing.runClientServerContractTests("TCP", setup)
