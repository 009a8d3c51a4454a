import { Effect } from "effect"
import { SseConnector } from "foldstream/sse/client"
import {
  runClientServerContractTests,
  runClientTransportContractTests,
  runServerTransportContractTests,
  type TransportSetup
} from "foldstream/testing"
import { openRaw, runtime, start } from "./server.ts"

const connectRaw = Effect.fnUntraced(function* (url: string) {
  const { post } = yield* openRaw(url)
  let posted = Promise.resolve(0)
  let sequence = 0
  return (frame: string) => void (posted = posted.then(() => post(++sequence, `${frame}\n`)).catch(() => 0))
})

const setup: TransportSetup = Effect.fnUntraced(function* () {
  const { server, url } = yield* start()
  return { server, connect: SseConnector.connect(url), connectRaw: connectRaw(url) }
})

runClientTransportContractTests(`SSE on ${runtime}`, setup)
runServerTransportContractTests(`SSE on ${runtime}`, setup)
runClientServerContractTests(`SSE on ${runtime}`, setup)
