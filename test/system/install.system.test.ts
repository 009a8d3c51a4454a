/** Foldstream as a user gets it. This is one file because packing rebuilds dist/, which two could not do at once. */
import { build } from "esbuild"
import { execFileSync } from "node:child_process"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join, relative } from "node:path"
import { pathToFileURL } from "node:url"
import { beforeAll, describe, expect, it } from "vitest"
import { freshDatabase, root, run } from "../../apps/demo/test/processes.ts"
import * as Project from "./project.ts"

const { manifest, subpaths } = Project
const tool = (name: string) => join(root, "node_modules", ".bin", name)

// An outer `npm run` exports its settings, and one of them names the checkout as the place to install.
const npm = ["env", "-u", "npm_config_local_prefix", "npm"]

let tarball: string
let unpacked: string

beforeAll(() => {
  const folder = fs.mkdtempSync(join(tmpdir(), "foldstream-"))
  fs.mkdirSync(join(root, "dist"), { recursive: true })
  fs.writeFileSync(join(root, "dist", "left-by-an-older-build.js"), "")
  execFileSync("npm", ["pack", "--loglevel", "error", "--pack-destination", folder], { cwd: root })
  tarball = join(folder, fs.readdirSync(folder)[0]!)
  execFileSync("tar", ["-xzf", tarball], { cwd: folder })
  unpacked = join(folder, "package")
  return () => fs.rmSync(folder, { recursive: true })
})

describe("the tarball", () => {
  const files = () =>
    fs
      .readdirSync(unpacked, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => relative(unpacked, join(entry.parentPath, entry.name)))

  it("passes publint", async () => {
    expect(await run([tool("publint"), "run", tarball, "--strict"])).toContain("All good")
  })

  it("passes attw", async () => {
    expect(await run([tool("attw"), tarball, "--profile", "esm-only"])).toContain("foldstream/postgres")
  })

  it("holds the sources and what was built from them, and no tests or stale files", () => {
    const sources = new Set(files().filter((file) => /^packages\/[^/]+\/src\/(?!.*\.test\.).*\.ts$/.test(file)))
    const sourceOf = (file: string) => file.replace(/^dist\/(.*)\.(js|d\.ts)(\.map)?$/, "packages/$1.ts")
    const others = files().filter((file) => !sources.has(sourceOf(file)))
    expect(others.toSorted()).toEqual(["LICENSE", "README.md", "package.json"])
  })

  it("holds no path of the machine that built it", () => {
    const checkout = root.replace(/\/$/, "")
    const absolute = /"sources":\["\/|(?<![\w./])\/(home|root|Users)\//
    const telling = files().filter((file) => {
      const text = fs.readFileSync(join(unpacked, file), "utf8")
      return text.includes(`${checkout}/`) || absolute.test(text)
    })
    expect(telling).toEqual([])
  })
})

describe("the table of subpaths", () => {
  /** The package is a copy, since a link would resolve its imports from where it points. */
  const projectWith = (peers: ReadonlyArray<string>) => {
    // The peers' own declarations need Node's.
    const types = peers.length > 0 ? ["node"] : []
    const project = Project.makeProject({ skipLibCheck: false, noEmit: true, types })
    const modules = join(project.folder, "node_modules")
    fs.cpSync(unpacked, join(modules, "foldstream"), { recursive: true })
    for (const name of ["effect", ...peers, ...types.map((type) => `@types/${type}`)]) {
      fs.mkdirSync(dirname(join(modules, name)), { recursive: true })
      fs.symlinkSync(join(root, "node_modules", name), join(modules, name))
    }
    return project
  }

  it("has every export and every peer", () => {
    const exported = Object.keys(manifest.exports).filter((path) => !["./package.json", "./~types/*"].includes(path))
    expect(subpaths.map(({ name }) => name.replace("foldstream", ".")).toSorted()).toEqual(exported.toSorted())
    const peers = subpaths.flatMap((row) => [...row.peers, ...row.featurePeers])
    expect(new Set(["effect", ...peers])).toEqual(new Set(Object.keys(manifest.peerDependencies)))
  })

  it.for([...Map.groupBy(subpaths, ({ peers }) => ["effect", ...peers].join(", "))])(
    "with only %s, the subpaths that need no more import and type-check, and no other imports",
    async ([, rows]) => {
      const { peers } = rows[0]!
      const { folder, write } = projectWith(peers)
      write(
        "imports.mjs",
        `for (const name of process.argv.slice(2)) {
          await import(name).then(() => console.log(name), (error) => {
            if (error.code !== "ERR_MODULE_NOT_FOUND") throw error
          })
        }`
      )
      const imported = await run([process.execPath, "imports.mjs", ...subpaths.map(({ name }) => name)], {}, folder)
      const satisfied = subpaths.filter((row) => row.peers.every((peer) => peers.includes(peer)))
      expect(imported.trim().split("\n")).toEqual(satisfied.map(({ name }) => name))

      write("all.ts", Project.reexports(rows))
      await run([tool("tsc")], {}, folder)
    }
  )

  it("the subpaths for a browser bundle for one, with only effect", async () => {
    const { folder } = projectWith([])
    const bundle = (rows: typeof subpaths) =>
      build({
        stdin: { contents: Project.reexports(rows), resolveDir: folder },
        bundle: true,
        platform: "browser",
        format: "esm",
        logLevel: "silent",
        write: false,
        metafile: true
      })
    const { warnings, metafile } = await bundle(subpaths.filter(({ inBrowser }) => inBrowser))
    expect(warnings).toEqual([])
    expect(Object.values(metafile.outputs).flatMap(({ imports }) => imports)).toEqual([])
    await expect(bundle(subpaths.filter(({ name }) => name === "foldstream/webhooks"))).rejects.toThrow("node:")
  })
})

/** The last commit, and not the work tree. */
const gitUrl = async () =>
  `git+${pathToFileURL(root).href.replace(/\/$/, "")}#${(await run(["git", "rev-parse", "HEAD"])).trim()}`

const managers = {
  npm: {
    add: [...npm, "install", "--no-audit", "--no-fund", "--prefer-offline"],
    runtime: [process.execPath],
    exec: [...npm, "exec", "--no", "--"]
  },
  Bun: { add: [tool("bun"), "add"], runtime: [tool("bun")], exec: [tool("bun"), "--bun", "run", "--silent"] }
}

it.for([
  ["npm", "the tarball", async () => [tarball]],
  ["npm", "a git URL", async () => [await gitUrl()]],
  ["Bun", "the tarball", async () => [tarball]],
  ["Bun", "a git URL", async () => ["--trust", await gitUrl()]]
] as const)(
  "installed with %s from %s, programs compile and run, and so does the command",
  async ([name, , source]) => {
    const { add, runtime, exec } = managers[name]
    const { folder, write } = Project.makeProject({
      skipLibCheck: true,
      declaration: true,
      emitDeclarationOnly: true,
      outDir: "types"
    })
    const inProject = (...command: ReadonlyArray<string>) => run(command, {}, folder)
    const install = (...names: ReadonlyArray<string>) =>
      inProject(...add, ...names.map((peer) => `${peer}@${String(manifest.devDependencies[peer])}`))
    const program = (file: string, text: string) => {
      write(file, text)
      return inProject(...runtime, file)
    }
    const foldstream = (...args: ReadonlyArray<string>) => inProject(...exec, "foldstream", ...args)

    await inProject(...add, "effect@4", ...(await source()))
    const installed = (path: string) => fs.globSync("*", { cwd: join(folder, path) }).toSorted()
    expect(installed("node_modules")).toEqual(["effect", "foldstream"])
    expect(installed("node_modules/foldstream")).not.toContain("node_modules")

    expect(await program("example.ts", Project.example)).toBe("1 seat held\nA1 is taken\n")
    expect(await program("console.mjs", Project.consoleProgram)).toBe("true\n")
    expect(await foldstream("--help")).toContain("dead-letters")
    await expect(foldstream("migrate", "--sql")).rejects.toThrow("npm install postgres")
    write("library.ts", Project.library)
    await inProject(tool("tsc"))
    expect(fs.readFileSync(join(folder, "types", "library.d.ts"), "utf8")).toContain('import("foldstream/~types/')

    // Attachments on a disk need neither the AWS SDK nor hash-wasm.
    await install("@tus/server", "file-type")
    expect(await program("attachments.mjs", Project.attachmentsProgram)).toBe("text/plain\n")

    await install("vitest", "postgres", "redis", "@aws-sdk/client-s3", "@types/node")
    write("adapter.test.ts", Project.reexports(subpaths) + Project.contractTest)
    await inProject(tool("tsc"))
    expect(await inProject(...exec, "vitest", "run")).toMatch(/Tests +\d+ passed/)

    const url = await freshDatabase()
    write("events.ndjson", '{"stream":"order-7","type":"Placed","data":{}}')
    expect(await foldstream("import", "events.ndjson", "--url", url)).toBe("Imported 1 event.\n")
    expect(await foldstream("read", "order-7", "--url", url)).toContain("Placed")
    write("catalog.ts", 'import { Catalog } from "foldstream"\nexport default Catalog.make({})')
    write("catalog.json", await foldstream("catalog", "print", "catalog.ts"))
    await foldstream("catalog", "check", "catalog.json", "catalog.ts")
  }
)
