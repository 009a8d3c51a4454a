/** Which addresses lie on the public internet, after IANA's registries of special-purpose addresses. */
import { BlockList, isIP } from "node:net"

const blockList = (family: "ipv4" | "ipv6", subnets: ReadonlyArray<string>): BlockList => {
  const list = new BlockList()
  for (const [network, prefix] of subnets.map((subnet) => subnet.split("/")))
    list.addSubnet(network!, Number(prefix), family)
  return list
}

const special4 = blockList("ipv4", [
  "0.0.0.0/8",
  "10.0.0.0/8",
  "100.64.0.0/10",
  "127.0.0.0/8",
  "169.254.0.0/16",
  "172.16.0.0/12",
  "192.0.0.0/24",
  "192.0.2.0/24",
  "192.88.99.0/24",
  "192.168.0.0/16",
  "198.18.0.0/15",
  "198.51.100.0/24",
  "203.0.113.0/24",
  "224.0.0.0/3"
])
// What embeds an IPv4 address (mapped, NAT64, 6to4, Teredo) is outside the first list or inside the second.
const global6 = blockList("ipv6", ["2000::/3"])
const special6 = blockList("ipv6", ["2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20"])

/** Whether an IP address is on the public internet. */
export const isPublicAddress = (address: string): boolean => {
  if (isIP(address) === 4) return !special4.check(address, "ipv4")
  return (
    isIP(address) === 6 && !address.includes("%") && global6.check(address, "ipv6") && !special6.check(address, "ipv6")
  )
}

export const isAllowed = (
  { allowAddress }: { readonly allowAddress?: ((address: string) => boolean) | undefined },
  address: string
): boolean => isPublicAddress(address) || allowAddress?.(address) === true

/** Without the brackets of an IPv6 address. */
export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, "")
