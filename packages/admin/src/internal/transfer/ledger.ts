/** Relates each note to the one before it with the same key, with a small share of the keys in memory at a time. */
import { Hash } from "effect"
import type { Scratch } from "../../Scratch.ts"

export interface Ledger<A> {
  /** The value must survive JSON. */
  readonly note: (key: string, value: A) => void
  /** The notes of one key come in the order in which they were made. */
  readonly notes: () => Iterable<readonly [key: string, value: A, previous: A | undefined]>
}

const buckets = 256
const notesInPage = 256

export const makeLedger = <A>(scratch: Scratch): Ledger<A> => {
  const all = Array.from({ length: buckets }, () => ({ pages: [] as Array<() => string>, open: [] as Array<string> }))
  return {
    note: (key, value) => {
      const bucket = all[(Hash.string(key) >>> 0) % buckets]!
      if (bucket.open.push(JSON.stringify([key, value])) < notesInPage) return
      bucket.pages.push(scratch(bucket.open.join()))
      bucket.open = []
    },
    *notes() {
      for (const { pages, open } of all) {
        const last = new Map<string, A>()
        for (const page of [...pages, () => open.join()]) {
          for (const [key, value] of JSON.parse(`[${page()}]`) as Array<[string, A]>) {
            yield [key, value, last.get(key)]
            last.set(key, value)
          }
        }
      }
    }
  }
}
