import type { Payload } from "../src/domain.ts"

export const serve: () => Promise<{
  readonly url: string
  readonly emit: (data: Payload) => void
  readonly close: () => Promise<void>
}>

export const connect: (url: string, onEvent: (data: Payload) => void) => Promise<void>
