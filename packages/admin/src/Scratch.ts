import { Context } from "effect"

/** Puts text aside, and gives the way to get it back. */
export type Scratch = (text: string) => () => string

/** Where importing and verifying keep their notes on ids and versions. In memory, unless you provide a file. */
export const Scratch: Context.Reference<Scratch> = Context.Reference<Scratch>("foldstream/admin/Scratch", {
  defaultValue: () => (text) => () => text
})
