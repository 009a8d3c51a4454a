import { Effect } from "effect"
import { MemoryBroadcaster } from "foldstream/channels"
import { PostgresBroadcaster } from "foldstream/channels/postgres"
import { PostgresSql } from "foldstream/postgres"
import { runBroadcasterContractTests } from "foldstream/testing"
import postgres from "postgres"
import { databaseUrl } from "../../../test/stores.ts"
import { behindProxy } from "./proxy.ts"

runBroadcasterContractTests("memory", () =>
  Effect.map(MemoryBroadcaster.make(), (only) => ({ open: Effect.succeed(only), sever: Effect.succeed(Effect.void) }))
)

runBroadcasterContractTests(
  "postgres",
  Effect.fnUntraced(function* () {
    const { url, sever } = yield* behindProxy(databaseUrl)
    const namespace = crypto.randomUUID()
    const pool = Effect.acquireRelease(
      Effect.sync(() => postgres(url, { max: 2, backoff: () => 0.05 })),
      (sql) => Effect.promise(() => sql.end({ timeout: 1 }))
    )
    return { sever, open: Effect.provideServiceEffect(PostgresBroadcaster.make({ namespace }), PostgresSql.Pool, pool) }
  })
)
