export * as PostgresSql from "./PostgresSql.ts"
export * as PostgresStore from "./PostgresStore.ts"
