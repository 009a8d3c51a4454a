import type { Payload, Totals } from "../src/domain.ts"

export interface Emmett {
  readonly append: (stream: string, version: number, payloads: ReadonlyArray<Payload>) => Promise<unknown>
  readonly fold: (stream: string) => Promise<Totals>
  readonly command: (stream: string, decide: (state: Totals) => Payload) => Promise<unknown>
  readonly consume: (
    onEvent: (data: Payload) => void,
    pulling?: { readonly batchSize: number; readonly pullingFrequencyInMs: number }
  ) => { readonly running: Promise<void>; readonly stop: () => Promise<void> }
  readonly close: () => Promise<void>
}

export const open: (url: string) => Promise<Emmett>
