/** What other packages of Foldstream use beyond the public API. Users cannot import it. */
export { defaultLimits } from "../Limits.ts"
export * as SubjectKeys from "../SubjectKeys.ts"
export { jsonSchemaOf } from "./catalog/jsonSchema.ts"
export { capture } from "./services.ts"
export * as Transfer from "./transfer.ts"
