import { Effect } from "effect"
import { EmbeddedPostgresError } from "./error.ts"

/** Settings that decide where the server can be reached and found. */
const reserved = new Set(["listen_addresses", "port", "unix_socket_directories", "data_directory", "config_file"])

const problemWith = (name: string, value: string): string | undefined => {
  if (!/^[a-z_][\w.]*$/i.test(name)) return "is not the name of a Postgres setting. Correct it"
  if (reserved.has(name.toLowerCase())) return "is chosen by the embedded Postgres. Remove it"
  if (value.includes("\0")) return "has a NUL character in its value. Correct it"
  return undefined
}

/** The server's command-line flags: the user's settings, then those that keep it on loopback. */
export const toFlags = (
  settings: Readonly<Record<string, string | number | boolean>>
): Effect.Effect<ReadonlyArray<string>, EmbeddedPostgresError> => {
  const flags: Array<string> = []
  for (const [name, value] of Object.entries(settings)) {
    const problem = problemWith(name, String(value))
    if (problem !== undefined) {
      const message = `The setting "${name}" ${problem} in \`settings\`.`
      return Effect.fail(new EmbeddedPostgresError({ reason: "InvalidOptions", message }))
    }
    flags.push("-c", `${name}=${value}`)
  }
  return Effect.succeed([...flags, "-c", "listen_addresses=127.0.0.1", "-c", "unix_socket_directories="])
}
