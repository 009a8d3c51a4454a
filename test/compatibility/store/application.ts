/** The bank's processors and server. With `broken`, some of their work fails, which leaves it in the fixture. */
import { NodeHttpServer } from "@effect/platform-node"
import { Context, Effect, Layer, Schema } from "effect"
import { HttpRouter } from "effect/http"
import {
  Catalog,
  Event,
  EventStore,
  Middleware,
  type NewEvent,
  PermanentFailure,
  Personal,
  Process,
  Reactor,
  Snapshot,
  SqlProjection,
  Timers
} from "foldstream"
import { AttachmentRoutes, Attachments, DiskFiles } from "foldstream/attachments"
import { Flow } from "foldstream/flows"
import { PostgresFlowStorage } from "foldstream/flows/postgres"
import { PostgresSql, PostgresStore } from "foldstream/postgres"
import { Access, ApiRoutes, ApiServer } from "foldstream/server"
import { Webhooks } from "foldstream/webhooks"
import { createServer } from "node:http"
import type postgres from "postgres"
import { Account, authenticate, Bank, Deposit, Deposited, handlers, Opened, work } from "../bank.ts"
import { originOf } from "../support.ts"

/** For whatever would otherwise expire as the fixture ages. */
const ages = "365000 days"

export const layerStore = (sql: postgres.Sql, schema = "foldstream") =>
  PostgresStore.layer({
    sql,
    schema,
    nodeName: "node",
    keyRetention: ages,
    snapshots: [Snapshot.of(Account, { version: 1, every: 3 })]
  }).pipe(Layer.fresh)

export const append = (stream: string, ...events: ReadonlyArray<NewEvent>) =>
  EventStore.use((store) => store.append({ stream, expectedVersion: "any", events }))

const attempt = (name: string, fails: boolean) =>
  Effect.suspend(() =>
    fails ? Effect.fail(new PermanentFailure({ message: `${name} failed` })) : Effect.sync(() => void work.push(name))
  )

export const Ledger = SqlProjection.make("ledger", {
  events: [Deposited],
  setup: PostgresSql.query((sql) => sql`create table public.ledger (position integer primary key)`),
  handle: (events) =>
    Effect.forEach(events, ({ position }) =>
      PostgresSql.query((sql) => sql`insert into public.ledger values (${position})`)
    )
})

export const mailer = (broken: boolean) =>
  Reactor.layer("mailer", {
    events: [Opened, Deposited],
    handlers: {
      Opened: (_, { event }) => attempt(`mailer ${event.position}`, broken && event.stream === "account-bob"),
      Deposited: (_, { event }) => attempt(`mailer ${event.position}`, false)
    },
    middleware: Middleware.deduplicate()
  })

/** Its handlers wait for `gate`, so that a second node's request for a partition can be caught unanswered. */
export const auditor = (gate: Effect.Effect<void>) =>
  Reactor.layer("auditor", {
    events: [Opened],
    partitions: 2,
    key: ({ position }) => `key ${position}`,
    handlers: { Opened: () => gate }
  })

export const Ticked = Event.make("Ticked", {})
export const Payments = Timers.make("payments", { commands: [Deposit] })
export const payments = (broken: boolean) =>
  Payments.layer(
    { Deposit: broken ? () => Effect.die(new Error("The bank is shut")) : handlers.Deposit },
    { attempts: 1 }
  )
/** Only ever listed, since whether its timers are due depends on the date. */
export const Calendar = Timers.make("calendar")

export const Referred = Event.make("Referred", {})
export const Referrals = Process.make("referrals", {
  events: [Referred],
  commands: [Deposit],
  state: Schema.Int,
  initial: 0,
  react: {
    Referred: (count) => ({
      state: count + 1,
      actions:
        count === 0
          ? [Process.deadline("consolation", { after: ages }, Deposit, { account: "referrer", amount: 1 })]
          : [Process.cancel("consolation"), Process.send(Deposit, { account: "referrer", amount: count * 10 })]
    })
  }
})

export const Applied = Event.make("Applied", {})
export const Approved = Event.make("Approved", {})
export const loans = (broken: boolean) =>
  Flow.make("loans", {
    start: Applied,
    events: [Approved],
    commands: [Deposit],
    run: Effect.fnUntraced(function* (_, flow) {
      const { key } = flow
      // A step that ran again would give another amount.
      const offer = Effect.as(attempt(`offer ${key}`, false), Personal.make("ada", broken ? 700 : 1))
      const amount = yield* flow.step("offer", offer, { result: Personal.schema(Schema.Int) })
      yield* flow.send("advance", Deposit, { account: key, amount: 7 })
      yield* flow.step("check", attempt(`check ${key}`, broken && key === "failed"))
      yield* flow.waitFor("verdict", [Approved], { timeout: ages })
      yield* flow.send("pay", Deposit, { account: key, amount: Personal.getOrElse(amount, 0) })
    })
  })
    .layer(handlers)
    .pipe(Layer.provide(PostgresFlowStorage.layer))

export const Hooks = Webhooks.make({ events: [Deposited], allowAddress: (address) => address === "127.0.0.1" })

export const catalog = Catalog.make({ ...Bank, events: [Ticked, Referred, Applied, Approved] })

/** Serves the routes and attachments for as long as the scope. */
export const serve = Effect.fnUntraced(function* (directory: string) {
  const server = ApiServer.layerWithoutTransport(Bank, {
    handlers,
    authenticate,
    authorize: Access.allowAll,
    attachments: Attachments.Attachments,
    runProjections: false
  })
  const routes = Layer.provide(Layer.merge(ApiRoutes.layer(), AttachmentRoutes.layer()), server)
  const context = yield* HttpRouter.serve(routes, { disableLogger: true, disableListenLog: true }).pipe(
    Layer.provideMerge(Attachments.layer({ types: ["*"], expireAfter: ages })),
    Layer.provideMerge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })),
    Layer.provide(DiskFiles.layer({ directory })),
    Layer.build
  )
  const request = (method: string, path: string, headers: Record<string, string> = {}, body: string | null = null) =>
    Effect.promise(async () => {
      const all = { authorization: "Bearer ada", ...headers }
      const response = await fetch(new URL(path, originOf(context)), { method, headers: all, body })
      return { status: response.status, headers: response.headers, text: await response.text() }
    })
  const tus = { "tus-resumable": "1.0.0" }
  return {
    request,
    withFiles: Effect.provideService(Attachments.Attachments, Context.get(context, Attachments.Attachments)),
    startUpload: (name: string, length: number) =>
      request("POST", "/attachments", {
        ...tus,
        "upload-length": `${length}`,
        "upload-metadata": `filename ${btoa(name)}`
      }),
    askOffset: (path: string) => request("HEAD", path, tus),
    upload: (path: string, offset: number, text: string) =>
      request(
        "PATCH",
        path,
        { ...tus, "upload-offset": `${offset}`, "content-type": "application/offset+octet-stream" },
        text
      )
  }
})
