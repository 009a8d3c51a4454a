import type { Storage } from "#core"

/** Where each open store's tables are, and whether it may create them, for a package that keeps tables beside them. */
export const placements: WeakMap<Storage.Storage, { readonly schema: string; readonly migrate: boolean }> =
  new WeakMap()
