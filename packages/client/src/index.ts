export { ApiError, type ApiErrorCode } from "#protocol"
export * as ApiClient from "./ApiClient.ts"
export * as PromiseClient from "./PromiseClient.ts"
