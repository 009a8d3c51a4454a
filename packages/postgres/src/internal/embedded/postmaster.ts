/** Starts the server, or adopts the one that is already there. */
import { Effect, type Scope } from "effect"
import { randomInt } from "node:crypto"
import * as Path from "node:path"
import { type EmbeddedPostgresError, inDirectory } from "./error.ts"
import * as Files from "./files.ts"
import * as PidFile from "./pidFile.ts"
import * as Processes from "./processes.ts"
import * as Program from "./program.ts"

const maxAttempts = 20
const portTaken = /could not create any TCP\/IP sockets/
const oldBackendsRemain = /shared memory block .* is still in use/

/** Below the range from which Linux and macOS give ports to outgoing connections. */
const randomPort = (): number => randomInt(20_000, 32_768)

const argsFor = (data: string, port: number, flags: ReadonlyArray<string>) => ["-D", data, "-p", String(port), ...flags]

/** Returns the port of a server left by a killed program. One that is not ready, or has other settings, is stopped. */
const adopt = Effect.fnUntraced(function* ({ home, guard }: Program.Site, flags: ReadonlyArray<string>) {
  const server = yield* inDirectory(home.directory, () => PidFile.liveServer(home.data))
  if (server === undefined) return undefined
  const command = Processes.inspect(server.pid)?.command.trimEnd()
  if (!server.ready || !command?.endsWith(argsFor(home.data, server.port, flags).join(" "))) {
    yield* Program.stop(server.pid)
    return undefined
  }
  guard.watch(server.pid)
  const started = Processes.inspect(server.pid)?.started
  yield* Effect.addFinalizer(
    Effect.fnUntraced(function* () {
      if (Processes.inspect(server.pid)?.started === started) yield* Program.stop(server.pid)
      guard.watch(undefined)
    })
  )
  return server.port
}, Effect.uninterruptible)

/** Has no time limit, since recovery after a crash takes as long as it takes. */
const launch = Effect.fnUntraced(function* (site: Program.Site, port: number, flags: ReadonlyArray<string>) {
  const { data, directory } = site.home
  yield* inDirectory(directory, () => PidFile.markStale(data))
  const postgres = yield* Program.start(site, "postgres", argsFor(data, port, flags))
  while (postgres.succeeded() === undefined) {
    const entry = yield* inDirectory(directory, () => PidFile.read(data))
    if (entry?.ready && entry.pid === postgres.pid) return undefined
    yield* Processes.pause(10)
  }
  return postgres.failure()
})

/** Returns the port once the server accepts connections. It keeps the port of the last run if that is free. */
export const start: (
  site: Program.Site,
  flags: ReadonlyArray<string>
) => Effect.Effect<number, EmbeddedPostgresError, Scope.Scope> = Effect.fnUntraced(function* (
  site: Program.Site,
  flags: ReadonlyArray<string>
) {
  const adopted = yield* adopt(site, flags)
  if (adopted !== undefined) return adopted
  const { directory } = site.home
  const portFile = Path.join(directory, "port")
  let port = Number(yield* inDirectory(directory, () => Files.readIfPresent(portFile))) || randomPort()
  for (let attempt = 1; ; attempt++) {
    const failure = yield* launch(site, port, flags)
    if (failure === undefined) break
    if (attempt === maxAttempts) return yield* failure
    if (portTaken.test(failure.message)) port = randomPort()
    else if (oldBackendsRemain.test(failure.message)) yield* Processes.pause(250)
    else return yield* failure
  }
  yield* inDirectory(directory, () => Files.replace(portFile, `${port}\n`))
  return port
})
