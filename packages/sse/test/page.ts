/** Runs in the browser: signs in by cookie, deposits, and shows each event. */
import { Effect, Stream } from "effect"
import { ApiClient } from "foldstream/client"
import { SseConnector } from "foldstream/sse/client"
import { Account, Bank, Deposit } from "../../server/test/bank.ts"

document.cookie = "session=ada-token"

const program = Effect.gen(function* () {
  const client = yield* ApiClient.make(Bank, document.title)
  for (const amount of [1, 2, 3]) yield* client.send(Deposit, { account: "ada", amount })
  const events = yield* Stream.runCollect(Stream.take(client.subscribe(Account, "ada"), 3))
  document.body.append(events.map(({ data }) => data.amount).join())
})

void Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(SseConnector.layer())))
