import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { startBank } from "./harness.ts"

const app = "https://app.test"

const preflight = (port: number, path: string, origin: string) =>
  Effect.promise(async () => {
    const headers = { origin, "access-control-request-headers": "authorization,idempotency-key" }
    const response = await fetch(`http://127.0.0.1:${port}${path}`, { method: "OPTIONS", headers })
    return Object.fromEntries(response.headers)
  })

it.live("an allowed origin passes each route's preflight, and can read answers and errors", () =>
  Effect.gen(function* () {
    const { port, http } = yield* startBank({ allowedOrigins: [app] })
    for (const path of ["/commands/Deposit", "/streams/account-ada", "/projections/balances/ada", "/openapi.json"]) {
      expect(yield* preflight(port, path, app)).toMatchObject({
        "access-control-allow-origin": app,
        "access-control-allow-credentials": "true",
        "access-control-allow-headers": "authorization,idempotency-key"
      })
    }
    for (const name of ["ada", undefined]) {
      const { headers } = yield* http(name, "/streams/account-ada", { headers: { origin: app } })
      expect(headers.get("access-control-allow-origin")).toBe(app)
    }
  })
)

it.live("any other origin is granted nothing, and by default none is", () =>
  Effect.gen(function* () {
    for (const allowedOrigins of [[app], undefined]) {
      const { port, http } = yield* startBank({ allowedOrigins })
      const origin = "https://other.test"
      expect(yield* preflight(port, "/commands/Deposit", origin)).not.toHaveProperty("access-control-allow-origin")
      const { headers } = yield* http("ada", "/streams/account-ada", { headers: { origin } })
      expect(headers.get("access-control-allow-origin")).toBeNull()
    }
  })
)
