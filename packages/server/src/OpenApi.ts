/** The HTTP routes of an `Api` as an OpenAPI 3.1 document. */
import type { Api } from "#core"
import { pathsOf } from "./internal/http/openApiPaths.ts"
import { schemasOf } from "./internal/http/openApiSchemas.ts"

/** What the document says besides the routes. */
export interface Options {
  readonly title?: string | undefined
  /** The version of your API. */
  readonly version?: string | undefined
  /** Where the routes are. By default, beside the document, so that a path prefix needs no setting. */
  readonly serverUrl?: string | undefined
  /** OpenAPI's security schemes by name, any one of which will do. A bearer token by default. */
  readonly securitySchemes?: Readonly<Record<string, object>> | undefined
}

/** Plain JSON. */
export type Document = {
  readonly openapi: "3.1.0"
  readonly info: { readonly title: string; readonly version: string }
  readonly servers: ReadonlyArray<{ readonly url: string }>
  readonly security: ReadonlyArray<Readonly<Record<string, ReadonlyArray<string>>>>
  readonly paths: Readonly<Record<string, object>>
  readonly components: {
    readonly schemas: Readonly<Record<string, object>>
    readonly securitySchemes: Readonly<Record<string, object>>
  }
}

/** Describes each command's payload and errors, each stream's events and each projection's state. */
export const make = (api: Api.Api, options: Options = {}): Document => {
  const { title = "Foldstream API", version = "1", serverUrl = "." } = options
  const { securitySchemes = { bearer: { type: "http", scheme: "bearer" } } } = options
  const schemas = schemasOf()
  return {
    openapi: "3.1.0",
    info: { title, version },
    servers: [{ url: serverUrl }],
    security: Object.keys(securitySchemes).map((name) => ({ [name]: [] })),
    paths: pathsOf(api, schemas.add),
    components: { schemas: schemas.all, securitySchemes }
  }
}
