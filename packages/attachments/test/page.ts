/** What a page does with a file. It leaves `upload` on the window for the test to call. */
import { attachmentOf } from "foldstream/attachments/schema"
import { Upload } from "tus-js-client"

const upload = (endpoint: string, head: ReadonlyArray<number>, size: number) =>
  new Promise((resolve) => {
    const file = new File([new Uint8Array(head), new Uint8Array(size - head.length)], "été.png")
    let sent = 0
    new Upload(file, {
      endpoint,
      headers: { authorization: "Bearer ada" },
      metadata: { filename: file.name },
      onProgress: (bytes) => (sent = bytes),
      onSuccess: ({ lastResponse }) => {
        const { id, name } = attachmentOf(lastResponse)
        resolve({ id, name: name.value, sent })
      },
      onError: (error) => resolve({ error: error.message })
    }).start()
  })

Object.assign(window, { upload })
