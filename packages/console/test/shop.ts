/** A small shop with the console mounted, and something wrong for each view to show. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { Context, Effect, Layer, Logger, ManagedRuntime, Redacted, Schedule, Schema } from "effect"
import { HttpRouter, HttpServer, HttpServerResponse } from "effect/http"
import {
  Aggregate,
  Api,
  Command,
  Event,
  type EventStore,
  PermanentFailure,
  Personal,
  Process,
  Projection,
  Reactor,
  StreamName
} from "foldstream"
import { WebConsole } from "foldstream/console"
import { MemoryStore } from "foldstream/memory"
import { Access, ApiRoutes, ApiServer } from "foldstream/server"
import { Webhooks } from "foldstream/webhooks"
import { WebSocketAcceptor } from "foldstream/websocket"
import { createServer } from "node:http"
import { onTestFinished } from "vitest"

const Email = Personal.schema(Schema.String)
export const ItemAdded = Event.make("ItemAdded", { item: Schema.String }, { tags: { item: ({ item }) => item } })
const OrderPlaced = Event.make("OrderPlaced", { email: Email })
const OrderPacked = Event.make("OrderPacked", { warehouse: Schema.String })

export const Order = Aggregate.make("order", {
  events: [ItemAdded, OrderPlaced, OrderPacked],
  state: Schema.Struct({ status: Schema.String, items: Schema.Array(Schema.String), email: Schema.NullOr(Email) }),
  initial: { status: "open", items: [], email: null },
  evolve: {
    ItemAdded: (order, { item }) => ({ ...order, items: [...order.items, item] }),
    OrderPlaced: (order, { email }) => ({ ...order, status: "placed", email }),
    OrderPacked: (order) => ({ ...order, status: "packed" })
  }
})

const AddItem = Command.make("AddItem", { payload: { order: Schema.String, item: Schema.String } })
const PlaceOrder = Command.make("PlaceOrder", { payload: { order: Schema.String, email: Schema.String } })
const PackOrder = Command.make("PackOrder", { payload: { order: Schema.String } })
const AskForReview = Command.make("AskForReview", { payload: {} })

const Bestsellers = Projection.make("bestsellers", {
  events: [ItemAdded],
  state: Schema.Int,
  initial: 0,
  evolve: { ItemAdded: (sold) => sold + 1 }
})

export const Shop = Api.make({ commands: [AddItem, PlaceOrder], streams: [Order], projections: [Bestsellers] })

const fulfilment = Process.make("fulfilment", {
  events: [OrderPlaced],
  commands: [PackOrder, AskForReview],
  state: Schema.Null,
  initial: null,
  react: {
    OrderPlaced: (_, __, { stream }) => ({
      actions: [
        Process.send(PackOrder, { order: StreamName.id(stream) }),
        Process.deadline("review", { after: "7 days" }, AskForReview, {})
      ]
    })
  }
}).layer({
  PackOrder: ({ order }) => Order.transact(order, () => Effect.succeed([OrderPacked.make({ warehouse: "Leeds" })])),
  AskForReview: () => Effect.void
})

export const webhooks = Webhooks.make({
  events: [OrderPacked],
  allowAddress: (address) => address === "127.0.0.1",
  retry: Schedule.recurs(1)
})

/** Each principal's name is also its token, or the value of its cookie `user`. */
const principals = new Map([
  ["admin", ["admin"]],
  ["reader", ["admin:*:read"]],
  ["watcher", ["admin:processors:read"]],
  ["customer", []]
])

const api = ApiServer.layer(Shop, {
  handlers: {
    AddItem: ({ order, item }) => Order.transact(order, () => Effect.succeed([ItemAdded.make({ item })])),
    PlaceOrder: ({ order, email }) =>
      Order.transact(order, () => Effect.succeed([OrderPlaced.make({ email: Personal.make(`buyer-${order}`, email) })]))
  },
  authenticate: ({ token, cookies }) => {
    const id = token ? Redacted.value(token) : (cookies["user"] ?? "")
    return principals.has(id)
      ? Effect.succeed({ id, permissions: principals.get(id) })
      : Effect.fail(new Access.Unauthenticated({ message: "nobody has it" }))
  },
  authorize: Access.allowAll
}).pipe(Layer.provide(WebSocketAcceptor.layerRoute({ path: "/ws" })))

export const startShop = async (options: WebConsole.Options = {}) => {
  const mail = { works: false, sent: new Array<string>() }
  const receipts = Reactor.layer("receipts", {
    events: [OrderPlaced],
    handlers: {
      OrderPlaced: ({ email }) => {
        const address = Personal.getOrElse(email, "nobody")
        return mail.works
          ? Effect.sync(() => mail.sent.push(address))
          : Effect.fail(new PermanentFailure({ message: `The mail server refused ${address}` }))
      }
    }
  })
  const receiver = HttpRouter.add("POST", "/hooks/key-1", HttpServerResponse.empty())
  const routes = Layer.provideMerge(Layer.mergeAll(ApiRoutes.layer(), WebConsole.layer(options), receiver), api)
  const runtime = ManagedRuntime.make(
    HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
      Layer.provide([receipts, fulfilment, webhooks.layer]),
      Layer.provideMerge([
        MemoryStore.layer(),
        NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0, gracefulShutdownTimeout: "50 millis" })
      ]),
      Layer.provideMerge(Logger.layer([]))
    )
  )
  onTestFinished(() => runtime.dispose())
  const url = HttpServer.formatAddress(Context.get(await runtime.context(), HttpServer.HttpServer).address)

  /** A POST if there is a body, and otherwise a GET. */
  const http = async (as: string, path: string, body?: unknown) => {
    const response = await fetch(url + path, {
      headers: { authorization: `Bearer ${as}`, "content-type": "application/json" },
      ...(body !== undefined && { method: "POST", body: JSON.stringify(body) })
    })
    const text = await response.text()
    return { status: response.status, text, body: JSON.parse(text) }
  }
  const add = (order: string, item: string) => http("customer", "/commands/AddItem", { order, item })
  const place = (order: string, email: string) => http("customer", "/commands/PlaceOrder", { order, email })
  const run = <A, E>(effect: Effect.Effect<A, E, EventStore>) => runtime.runPromise(effect)
  return { url, mail, http, add, place, run }
}
