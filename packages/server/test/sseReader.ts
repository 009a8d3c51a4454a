/** Reads server-sent events one at a time, so that a test decides the pace. */
export interface SseMessage {
  readonly id?: string
  readonly event?: string
  readonly data?: string
  readonly retry?: string
}

export async function* messagesOf(response: Response): AsyncGenerator<SseMessage, undefined> {
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader()
  let rest = ""
  for (let chunk; !(chunk = await reader.read()).done;) {
    const blocks = (rest + chunk.value).split("\n\n")
    rest = blocks.pop()!
    for (const block of blocks) {
      const fields = block.split("\n").map((line) => /^(\w*): ?(.*)$/.exec(line)!.slice(1))
      const message: SseMessage = Object.fromEntries(fields)
      if (message.data !== undefined || message.id !== undefined) yield message
    }
  }
}
