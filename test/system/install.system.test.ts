/** Foldstream as a user gets it: installed outside the checkout, with nothing of the checkout's in reach. */
import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { expect, it } from "vitest"
import { freshDatabase, root, run, temporaryDirectory } from "../../apps/demo/test/processes.ts"

const { devDependencies, exports, peerDependenciesMeta } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))
const example = /^```ts\n(.*?)^```$/ms.exec(readFileSync(join(root, "README.md"), "utf8"))![1]!

const contractTest = `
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

const consoleProgram = `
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

const attachmentsProgram = `
import { Effect, Layer, Stream } from "effect"
import { Attachments, DiskFiles } from "foldstream/attachments"
import { MemoryStore } from "foldstream/memory"

const stores = [MemoryStore.layer(), DiskFiles.layer({ directory: "files" })]
const put = Attachments.put(Stream.encodeText(Stream.make("abc")), { name: "a.txt", owner: "ada" })
const layer = Layer.provide(Attachments.layer({ types: ["text/*"] }), stores)
console.log((await Effect.runPromise(Effect.provide(put, layer))).type)`

const tsconfig = {
  compilerOptions: { strict: true, target: "es2024", module: "nodenext", skipLibCheck: true, noEmit: true }
}

// An outer `npm run` exports its settings, and one of them names the checkout as the place to install.
const npm = (cwd: string, ...args: ReadonlyArray<string>) =>
  run(["env", "-u", "npm_config_local_prefix", "npm", ...args], {}, cwd)

const fromTarball = async (): Promise<string> => {
  const folder = temporaryDirectory()
  const printed = await npm(root, "pack", "--pack-destination", folder)
  return join(folder, printed.trim().split("\n").at(-1)!)
}

/** This installs the last commit, and not the work tree. */
const fromGit = async (): Promise<string> => `git+${pathToFileURL(root).href.replace(/\/$/, "")}`

it.for([
  ["npm pack", fromTarball],
  ["a git URL", fromGit]
] as const)("installed from %s, the README's example, a contract suite and the command run", async ([, source]) => {
  const project = temporaryDirectory()
  const write = (name: string, content: string) => writeFileSync(join(project, name), content)
  const install = (...names: ReadonlyArray<string>) => {
    const specs = names.map((name) => (name in devDependencies ? `${name}@${devDependencies[name]}` : name))
    return npm(project, "install", "--no-audit", "--no-fund", "--prefer-offline", ...specs)
  }
  const local = (program: string, ...args: ReadonlyArray<string>) =>
    run([join(project, "node_modules", ".bin", program), ...args], {}, project)
  write("package.json", JSON.stringify({ name: "user", private: true, type: "module" }))
  write("tsconfig.json", JSON.stringify(tsconfig))
  write("example.ts", example)

  // At first without the optional peers, which the example must not need.
  await install(await source(), "effect", "typescript")
  await local("tsc")
  expect(await run([process.execPath, "example.ts"], {}, project)).toBe("1 seat held\nA1 is taken\n")
  write("console.mjs", consoleProgram)
  expect(await run([process.execPath, "console.mjs"], {}, project)).toBe("true\n")
  expect(await local("foldstream", "--help")).toContain("dead-letters")
  await expect(local("foldstream", "migrate", "--sql")).rejects.toThrow("npm install postgres")

  const isInstalled = (name: string) => existsSync(join(project, "node_modules", name))
  expect(Object.keys(peerDependenciesMeta).filter(isInstalled)).toEqual([])
  write(
    "schema.mjs",
    'import { AttachmentUploaded } from "foldstream/attachments/schema"\nconsole.log(AttachmentUploaded.type)'
  )
  expect(await run([process.execPath, "schema.mjs"], {}, project)).toBe("AttachmentUploaded\n")

  // Attachments on a disk need neither the AWS SDK nor hash-wasm.
  await install("@tus/server", "file-type")
  write("attachments.mjs", attachmentsProgram)
  expect(await run([process.execPath, "attachments.mjs"], {}, project)).toBe("text/plain\n")

  await install("vitest", "postgres", "redis", "ws", "@aws-sdk/client-s3", "@types/node")
  const subpaths = Object.keys(exports).filter((subpath) => subpath !== "./package.json")
  write("adapter.test.ts", subpaths.map((path) => `import "foldstream${path.slice(1)}"\n`).join("") + contractTest)
  await local("tsc")
  expect(await local("vitest", "run")).toMatch(/Tests +\d+ passed/)

  const url = await freshDatabase()
  write("events.ndjson", '{"stream":"order-7","type":"Placed","data":{}}')
  expect(await local("foldstream", "import", "events.ndjson", "--url", url)).toBe("Imported 1 event.\n")
  expect(await local("foldstream", "read", "order-7", "--url", url)).toContain("Placed")
  write("catalog.ts", 'import { Catalog } from "foldstream"\nexport default Catalog.make({})')
  write("catalog.json", await local("foldstream", "catalog", "print", "catalog.ts"))
  await local("foldstream", "catalog", "check", "catalog.json", "catalog.ts")
})
