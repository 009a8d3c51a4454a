/** `foldstream/postgres/embedded`: a real Postgres for development and tests, with nothing to set up. */
export * as EmbeddedPostgres from "./EmbeddedPostgres.ts"
export { EmbeddedPostgresError } from "./internal/embedded/error.ts"
