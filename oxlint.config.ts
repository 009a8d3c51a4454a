import { defineConfig, type OxlintOverride } from "oxlint"

/** What each package may import. docs/architecture.md draws it. */
const layers: Record<string, ReadonlyArray<string>> = {
  core: [],
  transport: [],
  memory: ["core"],
  postgres: ["core"],
  websocket: ["transport"],
  sse: ["transport"],
  protocol: ["core", "transport"],
  server: ["core", "transport", "protocol"],
  client: ["core", "transport", "protocol"],
  testing: ["core", "transport"],
  channels: ["core", "postgres"],
  redis: ["core", "channels"],
  webhooks: ["core"],
  pusher: ["core", "transport", "websocket", "webhooks"],
  admin: ["core"],
  console: ["core", "admin", "server", "webhooks"],
  cli: ["core", "admin", "postgres"],
  attachments: ["core", "server"],
  flows: ["core", "postgres"]
}
const inBrowser = ["core", "transport", "memory", "sse", "protocol", "client", "admin"]
const stableOnly = ["core", "transport"]

const restrict = (files: string, rules: ReadonlyArray<readonly [regex: string, message: string]>): OxlintOverride => ({
  files: [files],
  rules: { "no-restricted-imports": ["error", { patterns: rules.map(([regex, message]) => ({ regex, message })) }] }
})

const boundaries = Object.entries(layers).map(([name, allowed]) => {
  const others = Object.keys(layers).filter((other) => !allowed.includes(other))
  return restrict(`packages/${name}/src/**`, [
    [
      `^(#(${others.join("|")})(/|$)|@foldstream/|foldstream(/|$)|(\\.\\./)+.*/src/)`,
      `${name} may import ${allowed.map((other) => `#${other}`).join(", ") || "no other package"}: see docs/architecture.md.`
    ],
    ...(inBrowser.includes(name)
      ? [["^(node:|bun$|ws$|postgres$|@effect/platform-)", `${name} must run in a browser.`] as const]
      : []),
    ...(stableOnly.includes(name) ? [["^effect/[a-z]", `${name} uses only Effect's stable modules.`] as const] : [])
  ])
})

export default defineConfig({
  plugins: ["typescript", "oxc", "import", "unicorn"],
  categories: { correctness: "error" },
  rules: {
    eqeqeq: "error",
    "import/no-cycle": "error",
    "require-yield": "off",
    "no-unused-vars": ["error", { ignoreRestSiblings: true, argsIgnorePattern: "^_", varsIgnorePattern: "^_$" }],
    "typescript/consistent-type-imports": "error"
  },
  overrides: [
    ...boundaries,
    restrict("apps/*/src/**", [
      ["^(#|@foldstream/|(\\.\\./)+packages/)", 'An app imports "foldstream/...", as a user would.']
    ]),
    {
      files: ["packages/*/src/**", "apps/*/src/**"],
      rules: { "typescript/no-explicit-any": "error", "typescript/explicit-module-boundary-types": "error" }
    }
  ]
})
