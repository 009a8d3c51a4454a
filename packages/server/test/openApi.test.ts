import SwaggerParser from "@apidevtools/swagger-parser"
import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Api, Command } from "foldstream"
import { OpenApi } from "foldstream/server"
import { z } from "zod"
import { Bank } from "./bank.ts"
import { startBank } from "./harness.ts"

/** Validates the document, and gives it with its references resolved. */
const resolved = (document: OpenApi.Document): Promise<any> =>
  SwaggerParser.validate(JSON.parse(JSON.stringify(document)), { resolve: { external: false } })

const schemaOf = (body: any) => (Object.values(body.content)[0] as any).schema

it.live("/openapi.json is the document of the API", () =>
  Effect.gen(function* () {
    const { body } = yield* (yield* startBank()).http(undefined, "/openapi.json")
    expect(body).toEqual(OpenApi.make(Bank))
  })
)

it("the document is valid OpenAPI 3.1, with payloads, errors, events and states", async () => {
  const { paths } = await resolved(OpenApi.make(Bank))
  await expect(resolved({ ...OpenApi.make(Bank), paths: { "/a": { get: { parameters: 1 } } } })).rejects.toThrow()
  const withdraw = paths["/commands/Withdraw"].post
  expect(schemaOf(withdraw.requestBody).required).toEqual(["account", "amount"])
  expect(schemaOf(withdraw.responses[422]).allOf[1].properties.error.required).toEqual(["_tag", "balance"])
  expect(paths["/commands/Deposit"].post.responses).not.toHaveProperty("422")

  const events = schemaOf(paths["/streams/account-{id}"].get.responses[200]).properties.events.items.oneOf
  expect(events.map((event: any) => event.properties)).toMatchObject([
    { type: { const: "Deposited" }, data: { required: ["amount"] } },
    { type: { const: "Withdrawn" }, schemaVersion: { const: 2 } }
  ])
  expect(schemaOf(paths["/projections/balances/{key}"].get.responses[200]).properties.state.type).toBe("integer")
  expect(JSON.stringify(OpenApi.make(Bank))).not.toContain("vault")
})

it("recursive schemas, shared names and other libraries' schemas each keep their meaning", async () => {
  const tree = z.object({
    get children() {
      return z.array(tree)
    }
  })
  const commands = [
    Command.make("Text", { payload: { item: Schema.String.annotate({ identifier: "An/Item" }) } }),
    Command.make("Flag", { payload: { item: Schema.Boolean.annotate({ identifier: "An/Item" }) } }),
    Command.make("Plant", { payload: tree }),
    Command.make("Odd", { payload: z.object({ at: z.date() }) })
  ]
  const document = OpenApi.make(Api.make({ commands }))
  const { paths } = await resolved(document)
  const payload = (name: string) => schemaOf(paths[`/commands/${name}`].post.requestBody)
  expect(["Text", "Flag"].map((name) => payload(name).properties.item.type)).toEqual(["string", "boolean"])
  expect(payload("Plant").properties.children.items.required).toEqual(["children"])
  expect(payload("Odd").description).toContain("no JSON Schema")
})
