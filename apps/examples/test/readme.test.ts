import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { fromSource, root, run } from "../../demo/test/processes.ts"

const example = "apps/examples/src/readme.ts"
const read = (path: string): string => readFileSync(join(root, path), "utf8")

it("the README's first example is the file that is compiled and run", async () => {
  expect(/^```ts\n(.*?)^```$/ms.exec(read("README.md"))?.[1]).toBe(read(example))
  expect(await run(fromSource(example))).toBe("1 seat held\nA1 is taken\n")
})
