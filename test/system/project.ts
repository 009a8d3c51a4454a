/** A user's project outside the checkout, and the programs that are tried in it. */
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { root, temporaryDirectory } from "../../apps/demo/test/processes.ts"

const read = (path: string) => readFileSync(join(root, path), "utf8")

export const manifest: Readonly<Record<"devDependencies" | "exports" | "peerDependencies", Record<string, unknown>>> =
  JSON.parse(read("package.json"))

const quoted = (cell: string) => Array.from(cell.matchAll(/`(.+?)`/g), (match) => match[1]!)

/** The table of docs/installing.md. */
export const subpaths = read("docs/installing.md")
  .split("\n")
  .filter((line) => line.startsWith("| `foldstream"))
  .map((line) => {
    const [, name, peers, featurePeers, browser] = line.split("|")
    return {
      name: quoted(name!)[0]!,
      peers: quoted(peers!),
      featurePeers: quoted(featurePeers!),
      inBrowser: browser!.trim() === "Yes"
    }
  })

/** A module that keeps every export of these subpaths. */
export const reexports = (rows: typeof subpaths): string =>
  rows.map(({ name }, index) => `export * as m${index} from "${name}"\n`).join("")

export const makeProject = (compilerOptions: object) => {
  const folder = temporaryDirectory()
  const write = (name: string, content: string) => writeFileSync(join(folder, name), content)
  write("package.json", JSON.stringify({ name: "user", private: true, type: "module" }))
  write(
    "tsconfig.json",
    JSON.stringify({ compilerOptions: { strict: true, target: "esnext", module: "nodenext", ...compilerOptions } })
  )
  return { folder, write }
}

export const example = /^```ts(?: run)?\n(.*?)^```$/ms.exec(read("README.md"))![1]!

/** Its inferred types come from modules that no subpath is, so its declarations have to name those. */
export const library = `
import { Effect, Schema } from "effect"
import { Aggregate, Api, Command, Event } from "foldstream"
import { ApiClient } from "foldstream/client"
import { MemoryStore } from "foldstream/memory"

export const Placed = Event.make("Placed", { total: Schema.Int })
export const Order = Aggregate.make("order", {
  events: [Placed],
  state: Schema.Int,
  initial: 0,
  evolve: { Placed: (_, { total }) => total }
})
export const Shop = Api.make({ commands: [Command.make("Place", { payload: {} })], streams: [Order] })
export const store = MemoryStore.layer()
export const client = ApiClient.make(Shop, "memory")
export const place = Order.transact("1", () => Effect.succeed([Placed.make({ total: 1 })]))
export const order = Order.load("1")
// @ts-expect-error: this would pass if the package's types had decayed to any.
export const wrong: Event.Data<typeof Placed> = { total: "1" }`

export const contractTest = `
import { Effect } from "effect"
import { runClientServerContractTests } from "foldstream/testing"
import { InMemoryAcceptor } from "foldstream/transport"

runClientServerContractTests(
  "my adapter",
  Effect.fnUntraced(function* () {
    const server = yield* (yield* InMemoryAcceptor.make()).start()
    return { server, connect: server.connector() }
  })
)`

export const consoleProgram = `
import { Layer } from "effect"
import { HttpRouter } from "effect/http"
import { Api } from "foldstream"
import { WebConsole } from "foldstream/console"
import { MemoryStore } from "foldstream/memory"
import { Access, ApiServer } from "foldstream/server"

const access = { authenticate: Access.anonymous, authorize: Access.allowAll }
const api = ApiServer.layerWithoutTransport(Api.make({}), { handlers: {}, ...access })
const routes = WebConsole.layer().pipe(Layer.provide(api), Layer.provide(MemoryStore.layer()))
const { handler, dispose } = HttpRouter.toWebHandler(routes, { disableLogger: true })
const script = await handler(new Request("http://localhost/console/main.js"))
console.log((await script.text()).includes("Sign in to the console"))
await dispose()`

export const attachmentsProgram = `
import { Effect, Layer, Stream } from "effect"
import { Attachments, DiskFiles } from "foldstream/attachments"
import { MemoryStore } from "foldstream/memory"

const stores = [MemoryStore.layer(), DiskFiles.layer({ directory: "files" })]
const put = Attachments.put(Stream.encodeText(Stream.make("abc")), { name: "a.txt", owner: "ada" })
const layer = Layer.provide(Attachments.layer({ types: ["text/*"] }), stores)
console.log((await Effect.runPromise(Effect.provide(put, layer))).type)`
