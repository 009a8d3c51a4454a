/** What must hold of the demo's start and end, on Node and on Bun alike. */
import { once } from "node:events"
import { createServer } from "node:net"
import { expect, it, onTestFinished } from "vitest"
import { startDemo } from "./demo.ts"
import { type Env, launch, postmasterIn, run, temporaryDirectory } from "./processes.ts"

/** A loopback port of our own that hangs up on whoever connects. */
const occupiedPort = async (): Promise<number> => {
  const server = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1")
  onTestFinished(() => void server.close())
  await once(server, "listening")
  return (server.address() as { port: number }).port
}

const livingProcesses = async (): Promise<ReadonlyArray<{ pid: number; parent: number }>> =>
  (await run(["ps", "-A", "-o", "pid=,ppid=,stat="]))
    .trim()
    .split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => !state!.startsWith("Z"))
    .map(([pid, parent]) => ({ pid: Number(pid), parent: Number(parent) }))

export const lifecycleTests = (command: ReadonlyArray<string>): void => {
  it("the admin reads the metrics, logs can be JSON, and SIGTERM says goodbye", async () => {
    const demo = await startDemo({ STORE: "memory", LOG_FORMAT: "json" }, command)
    const ada = await demo.signIn("ada")
    expect((await demo.http(ada, "/metrics")).status).toBe(403)
    const metrics = await fetch(`${demo.url}/metrics`, { headers: { authorization: `Bearer ${demo.admin.token}` } })
    expect(await metrics.text()).toContain("foldstream_store_up 1")

    const socket = new WebSocket(`ws://127.0.0.1:${demo.port}/ws`)
    const nextType = async (): Promise<string> => JSON.parse((await once(socket, "message"))[0].data).type
    await once(socket, "open")
    socket.send("no message")
    socket.send(
      JSON.stringify({ id: "1", type: "hello", payload: JSON.stringify({ version: 1, credentials: ada.token }) })
    )
    expect(await nextType()).toBe("welcome")
    process.kill(demo.pid, "SIGTERM")
    expect(await nextType()).toBe("goodbye")
    const lines = (await demo.ended).stdout.split("\n").filter((line) => line.includes("malformed"))
    expect(lines.map((line) => JSON.parse(line))).toMatchObject([{ level: "WARN" }])
  })

  it("Ctrl-C leaves nothing running, and data and tokens survive a restart", async () => {
    const env = { DATA_DIR: temporaryDirectory() }
    const first = await startDemo(env, command)
    const directory = /^Data: embedded Postgres in (.*)$/m.exec(first.banner)![1]!
    const ada = await first.signIn("ada")
    expect(await first.send(ada, "HoldSeat", { showId: "tempest", seat: "A1" })).toBe("ok")
    const socket = new WebSocket(`ws://127.0.0.1:${first.port}/ws`)
    await once(socket, "open")

    const family = new Set([first.pid, postmasterIn(directory)!])
    const all = await livingProcesses()
    for (const member of family) for (const { pid, parent } of all) if (parent === member) family.add(pid)
    expect(family.size).toBeGreaterThan(2)
    expect((await first.stop()).stderr).toBe("")
    expect(postmasterIn(directory)).toBeUndefined()
    await expect.poll(async () => (await livingProcesses()).filter(({ pid }) => family.has(pid))).toEqual([])

    const second = await startDemo(env, command)
    expect(second.admin).toEqual(first.admin)
    expect(await second.signIn("ada")).toEqual(ada)
    expect(await second.send(ada, "BuySeat", { showId: "tempest", seat: "A1" })).toBe("ok")
    const { events } = (await second.http(ada, "/streams/show-tempest")).body
    expect(events.map(({ type }: { type: string }) => type)).toEqual(["ShowScheduled", "SeatHeld", "SeatSold"])
  })

  it.for<[string, (port: number) => Env, RegExp]>([
    ["a taken port", (port) => ({ PORT: String(port) }), /port \d+ of 127.0.0.1: it is in use/],
    ["a bad port", () => ({ PORT: "http" }), /PORT must be a whole number/],
    ["an unknown store", () => ({ STORE: "disk" }), /STORE must be/],
    ["a malformed address", () => ({ DATABASE_URL: "user:hunter2@127.0.0.1" }), /DATABASE_URL must be/],
    [
      "an unreachable database",
      (port) => ({ DATABASE_URL: `postgres://user:hunter2@127.0.0.1:${port}/db` }),
      /Postgres at 127.0.0.1:\d+ cannot be reached/
    ],
    [
      "a wrong password",
      () => ({ DATABASE_URL: process.env.TEST_DATABASE_URL!.replace(/:[^:]*@/, ":hunter2@") }),
      /refused the credentials/
    ]
  ])("%s gives one line with no password, and a failure", async ([, settings, message]) => {
    const env = { PORT: "0", DATA_DIR: temporaryDirectory(), ...settings(await occupiedPort()) }
    const { code, stdout, stderr } = await launch(command, env).ended
    expect({ code, stdout }).toEqual({ code: 1, stdout: "" })
    expect(stderr).toMatch(/^The demo cannot start\. .*\n$/)
    expect(stderr).toMatch(message)
    expect(stderr).not.toContain("hunter2")
  })
}
