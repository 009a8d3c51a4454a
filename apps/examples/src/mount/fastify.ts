/** In Fastify, as a Node handler. It lasts as long as the scope. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { Effect } from "effect"
import { HttpRouter } from "effect/http"
import type { FastifyInstance } from "fastify"
import { routes } from "./routes.ts"

export const mount = Effect.fn(function* (app: FastifyInstance) {
  const handler = yield* NodeHttpServer.makeHandler(yield* HttpRouter.toHttpEffect(routes("/api")), {
    scope: yield* Effect.scope
  })
  app.register(async (api) => {
    // Fastify parses JSON, and would refuse a type that it does not know. This leaves such a body unread.
    api.addContentTypeParser("*", (_request, _body, done) => done(null))
    api.all("/api/*", (request, reply) => {
      reply.hijack()
      handler(Object.assign(request.raw, { body: request.body }), reply.raw)
    })
  })
})
