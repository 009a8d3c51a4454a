export * as PostgresFlowStorage from "./PostgresFlowStorage.ts"
