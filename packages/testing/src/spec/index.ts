export * as AggregateSpec from "./AggregateSpec.ts"
export * as ProjectionSpec from "./ProjectionSpec.ts"
