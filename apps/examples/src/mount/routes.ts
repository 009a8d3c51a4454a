/** A guest book, as routes for any server. The files beside this one each mount them under /api. */
import { Effect, Layer, Schema } from "effect"
import type { HttpRouter } from "effect/http"
import { Aggregate, Api, Command, Event } from "foldstream"
import { MemoryStore } from "foldstream/memory"
import { Access, ApiRoutes, ApiServer } from "foldstream/server"
import { SseAcceptor } from "foldstream/sse"

const Signed = Event.make("Signed", { name: Schema.String })
export const Book = Aggregate.make("book", {
  events: [Signed],
  state: Schema.Int,
  initial: 0,
  evolve: { Signed: (count) => count + 1 }
})
export const Sign = Command.make("Sign", { payload: { book: Schema.String, name: Schema.String } })
export const GuestBook = Api.make({ commands: [Sign], streams: [Book] })

const server = ApiServer.layer(GuestBook, {
  authenticate: Access.anonymous,
  authorize: Access.allowAll,
  handlers: { Sign: ({ book, name }) => Book.transact(book, () => Effect.succeed([Signed.make({ name })])) }
})

/** The HTTP routes, and the SSE transport for the typed client. Give the prefix unless the host strips it. */
export const routes = (prefix?: `/${string}`): Layer.Layer<never, never, HttpRouter.HttpRouter> =>
  ApiRoutes.layer({ prefix }).pipe(
    Layer.provide(server),
    Layer.provide([SseAcceptor.layerRoute({ path: `${prefix ?? ""}/sse` }), MemoryStore.layer()]),
    Layer.orDie
  )
