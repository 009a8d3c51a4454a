import { Config, ConfigProvider, Context, Effect, Layer, Redacted } from "effect"
import { TestClock } from "effect/testing"
import { execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import * as Fs from "node:fs"
import { createServer } from "node:net"
import { tmpdir } from "node:os"
import * as Path from "node:path"
import postgres from "postgres"
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest"
import { EmbeddedPostgres } from "../src/embedded.ts"

const isRoot = process.geteuid?.() === 0
const scratch = Fs.realpathSync(Fs.mkdtempSync(Path.join(tmpdir(), "foldstream test ")))
Fs.chmodSync(scratch, 0o755)
afterAll(() => Fs.rmSync(scratch, { recursive: true }))

const using = <A>(options: EmbeddedPostgres.Options, use: (server: EmbeddedPostgres.Server) => A | Promise<A>) =>
  EmbeddedPostgres.start(options).pipe(
    Effect.flatMap((server) => Effect.promise(async () => use(server))),
    Effect.scoped,
    Effect.runPromise
  )

const failureOf = (options: EmbeddedPostgres.Options) =>
  EmbeddedPostgres.start(options).pipe(Effect.scoped, Effect.flip, Effect.runPromise)

const query = async (url: Redacted.Redacted<string>, text: string): Promise<unknown> => {
  const sql = postgres(Redacted.value(url))
  try {
    const [row] = await sql.unsafe(text)
    return row && Object.values(row)[0]
  } finally {
    await sql.end()
  }
}

const until = (assertion: () => void) => vi.waitFor(assertion, { timeout: 30_000, interval: 10 })
const addressOf = (server: EmbeddedPostgres.Server) => new URL(Redacted.value(server.url))
const pidFile = (directory: string) => Path.join(directory, "data", "postmaster.pid")
const serverPid = (directory: string) => Number.parseInt(Fs.readFileSync(pidFile(directory), "utf8"))
const processesIn = (directory: string) =>
  execFileSync("ps", ["-A", "-ww", "-o", "command="], { encoding: "utf8" })
    .split("\n")
    .filter((command) => command.includes(directory))

/** Runs the fixture in a process group of its own, as a terminal would. */
const runProgram = (signals: "handled" | "unhandled", ...directory: Array<string>) => {
  const fixture = Path.join(import.meta.dirname, "fixtures", "embeddedProgram.ts")
  const child = spawn(process.execPath, [fixture, signals, ...directory], { detached: true })
  const closed = once(child, "close")
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk))
  const signal = (pid: number, name: NodeJS.Signals) => {
    if (child.exitCode === null && child.signalCode === null) process.kill(pid, name)
    return closed
  }
  const ctrlC = () => signal(-child.pid!, "SIGINT")
  onTestFinished(async () => {
    await ctrlC()
  })
  const ready = async () => {
    await until(() => expect(output).toMatch(/ready in .*\n/))
    return /ready in (.*)/.exec(output)![1]!
  }
  return { pid: child.pid!, output: () => output, ready, ctrlC, kill: () => signal(child.pid!, "SIGKILL") }
}

describe("a temporary server", () => {
  test("is UTF-8, durable, private to loopback and its password, and gone after release", async () => {
    const directory = await using({}, async (server) => {
      expect(await query(server.url, "show server_encoding")).toBe("UTF8")
      expect(await query(server.url, "select upper('é')")).toBe("É")
      expect(await query(server.url, "show fsync")).toBe("on")
      expect(await query(server.url, "show listen_addresses")).toBe("127.0.0.1")
      expect(Fs.statSync(Path.join(server.directory, "password")).mode & 0o777).toBe(0o600)
      expect(Fs.readdirSync(server.binaries)).toContain("pg_ctl")

      const address = addressOf(server)
      expect(JSON.stringify(server)).not.toContain(address.password)
      expect(processesIn(address.password)).toEqual([])
      address.password = "wrong"
      await expect(query(Redacted.make(address.href), "select 1")).rejects.toThrow("password authentication failed")
      return server.directory
    })
    expect(Fs.existsSync(directory)).toBe(false)
    expect(processesIn(directory)).toEqual([])
  })

  test("is gone after its program is killed", async () => {
    const program = runProgram("handled")
    const directory = await program.ready()
    await program.kill()
    await until(() => expect(processesIn(directory)).toEqual([]))
    expect(Fs.existsSync(directory)).toBe(false)
  })
})

describe("a server in a directory", () => {
  const directory = Path.join(scratch, "shared", "my data")
  const readNote = (server: EmbeddedPostgres.Server) => query(server.url, "select note from notes")
  beforeAll(async () => {
    await using({ directory }, (server) => query(server.url, "create table notes as select 'kept' as note"))
  })

  test("keeps its data and its address between runs", async () => {
    const first = await using({ directory }, addressOf)
    await using({ directory }, async (server) => {
      expect(await readNote(server)).toBe("kept")
      expect(server.directory).toBe(directory)
      expect(addressOf(server).href).toBe(first.href)
    })
    expect(processesIn(directory)).toEqual([])
  })

  test("moves to another port when its own is taken", async () => {
    const { port } = await using({ directory }, addressOf)
    const squatter = createServer().listen(Number(port), "127.0.0.1")
    onTestFinished(() => void squatter.close())
    await once(squatter, "listening")
    await using({ directory }, async (server) => {
      expect(addressOf(server).port).not.toBe(port)
      expect(await readNote(server)).toBe("kept")
    })
  })

  test("supplies DATABASE_URL in front of the existing config, even under a TestClock", async () => {
    class Seen extends Context.Service<Seen, { url: Redacted.Redacted<string>; other: string }>()("Seen") {}
    const existing = ConfigProvider.fromEnv({ env: { DATABASE_URL: "overridden", OTHER: "still here" } })
    const seen = Layer.effect(Seen, Config.all({ url: Config.Redacted("DATABASE_URL"), other: Config.String("OTHER") }))
    await Effect.gen(function* () {
      const { url, other } = yield* Seen
      expect(other).toBe("still here")
      expect(yield* Effect.promise(() => query(url, "select note from notes"))).toBe("kept")
    }).pipe(
      Effect.provide(seen.pipe(Layer.provide(EmbeddedPostgres.layer({ directory })))),
      Effect.provide([ConfigProvider.layer(existing), TestClock.layer()]),
      Effect.runPromise
    )
    expect(processesIn(directory)).toEqual([])
  })

  test("refuses a second program, and outlives the first one's finalizers on Ctrl-C", async () => {
    const program = runProgram("handled", directory)
    await program.ready()
    const error = await failureOf({ directory })
    expect(error.reason).toBe("DirectoryInUse")
    expect(error.message).toContain(`Process ${program.pid} `)
    await program.ctrlC()
    expect(program.output()).toContain("the finalizer reached Postgres")
    expect(processesIn(directory)).toEqual([])
  })

  test("stops on Ctrl-C even if the program runs no finalizers", async () => {
    const program = runProgram("unhandled", directory)
    await program.ready()
    await program.ctrlC()
    await until(() => expect(processesIn(directory)).toEqual([]))
  })

  test("is adopted after its program is killed, and stopped on release", async () => {
    const program = runProgram("handled", directory)
    await program.ready()
    const orphan = serverPid(directory)
    await program.kill()
    await using({ directory }, async (server) => {
      expect(serverPid(directory)).toBe(orphan)
      expect(await readNote(server)).toBe("kept")
    })
    expect(processesIn(directory)).toEqual([])
  })

  test("is restarted rather than adopted when the settings have changed", async () => {
    const program = runProgram("handled", directory)
    await program.ready()
    await program.kill()
    const settings = { max_connections: 17 }
    expect(await using({ directory, settings }, ({ url }) => query(url, "show max_connections"))).toBe("17")
    expect(processesIn(directory)).toEqual([])
  })

  test("recovers after Postgres itself is killed", async () => {
    await using({ directory }, () => process.kill(serverPid(directory), "SIGKILL"))
    expect(Fs.existsSync(pidFile(directory))).toBe(true)
    expect(await using({ directory }, readNote)).toBe("kept")
  })

  test("recovers from an empty postmaster.pid", async () => {
    Fs.writeFileSync(pidFile(directory), "")
    expect(await using({ directory }, readNote)).toBe("kept")
  })

  test("leaves alone a process that has inherited the pid in postmaster.pid", async () => {
    const bystander = spawn("cat", { cwd: "/", ...(isRoot && { uid: 65534, gid: 65534 }) })
    onTestFinished(() => void bystander.kill())
    const stale = await using({ directory }, () => Fs.readFileSync(pidFile(directory), "utf8"))
    Fs.writeFileSync(pidFile(directory), stale.replace(/^\d+/, String(bystander.pid)))
    expect(await using({ directory }, readNote)).toBe("kept")
    expect([bystander.exitCode, bystander.signalCode]).toEqual([null, null])
  })

  test("names a setting that Postgres rejects, and not the password", async () => {
    const error = await failureOf({ directory, settings: { no_such_setting: 1 } })
    expect(error.reason).toBe("StartFailed")
    expect(error.message).toContain('"no_such_setting"')
    expect(error.message).not.toContain(Fs.readFileSync(Path.join(directory, "password"), "utf8").trim())
  })
})

describe("a first start", () => {
  const duringInitdb = (directory: string) =>
    until(() => expect(Fs.globSync("unfinished-initdb-*/PG_VERSION", { cwd: directory })).not.toEqual([]))

  test.each(["handled", "unhandled"] as const)("leaves nothing running after Ctrl-C (%s)", async (signals) => {
    const directory = Path.join(scratch, signals)
    const program = runProgram(signals, directory)
    await duringInitdb(directory)
    await program.ctrlC()
    await until(() => expect(processesIn(directory)).toEqual([]))
  })

  test("that was killed during initdb is made good by the next", async () => {
    const directory = Path.join(scratch, "killed")
    const program = runProgram("handled", directory)
    await duringInitdb(directory)
    await program.kill()
    expect(await using({ directory }, ({ url }) => query(url, "select 1"))).toBe(1)
    expect(Fs.readdirSync(directory).toSorted()).toEqual(["data", "password", "port", "postgres.log"])
    await until(() => expect(processesIn(directory)).toEqual([]))
  })

  test("under a private directory puts the data where the next start finds it", async () => {
    const directory = Path.join(Fs.mkdtempSync(Path.join(scratch, "private")), "db")
    const home = await using({ directory }, async (server) => {
      onTestFinished(() => Fs.rmSync(server.directory, { recursive: true, force: true }))
      await query(server.url, "create table notes as select 'kept' as note")
      return server.directory
    })
    expect(Path.dirname(home)).toBe(isRoot ? "/var/lib/foldstream" : Path.dirname(directory))
    expect(await using({ directory }, ({ url }) => query(url, "select note from notes"))).toBe("kept")
  })
})

describe("bad input", () => {
  test.each(["listen_addresses", "PORT", "not a name"])("the setting %s is refused by name", async (name) => {
    const error = await failureOf({ settings: { [name]: "1" } })
    expect(error).toMatchObject({ reason: "InvalidOptions", message: expect.stringContaining(name) })
  })

  test("an empty path is refused", async () => {
    expect(await failureOf({ directory: "" })).toMatchObject({ reason: "InvalidOptions" })
  })

  test("a path that is a file is refused by name", async () => {
    const directory = Path.join(scratch, "file")
    Fs.writeFileSync(directory, "")
    const error = await failureOf({ directory })
    expect(error).toMatchObject({ reason: "DirectoryUnusable", message: expect.stringContaining(directory) })
  })

  test("relocated data that has gone is reported rather than replaced by an empty database", async () => {
    const directory = Fs.mkdtempSync(Path.join(scratch, "relocated"))
    Fs.writeFileSync(Path.join(directory, "location"), Path.join(scratch, "gone"))
    const error = await failureOf({ directory })
    expect(error).toMatchObject({ reason: "DirectoryUnusable", message: expect.stringContaining("gone") })
  })
})
