const parts = /^postgres(?:ql)?:\/\/(?:[^/?]*@)?([^/?]*)([^=]*)/
const target = /^(?:\[[^\]]*\]|[^:]*)(?::(\d*))?$/

/** The driver takes nearly anything. After an unescaped `/` or `?` it would dial part of the password, and report it. */
export const isWellFormed = (url: string): boolean => {
  const [, hosts, rest] = parts.exec(url) ?? []
  if (hosts === undefined || rest?.includes("@")) return false
  return hosts.split(",").every((host) => {
    const match = target.exec(host)
    return match !== null && Number(match[1] ?? 0) <= 65535
  })
}
