/** What the real libraries must be able to do against two nodes. */
import { expect } from "vitest"
import { backend, browser, echo, eventually, query, same } from "./clients.ts"

type Case = (one: number, two: number) => Promise<void>

export const libraryCases: Record<string, Case> = {
  "pusher-js gets what is triggered on the other node, on every kind of channel": async (one, two) => {
    const client = browser(two)
    for (const name of ["news", "private-news", "private-encrypted-news", "presence-news"]) {
      const { heard } = await client.join(name)
      const data = { on: name, text: "é€😀\u0000".repeat(400) }
      await backend(one).trigger(name, "update", data)
      await same(() => heard, [["update", data]])
    }
    expect(client.errors).toEqual([])
  },

  "a batch arrives in order, and socket_id leaves out one connection": async (one, two) => {
    const [ada, bob] = [browser(two), browser(two)]
    const [sender, other] = [await ada.join("batch"), await bob.join("batch")]
    const { socket_id } = ada.pusher.connection
    await backend(one).trigger(["batch", "elsewhere"], "n", 1, { socket_id })
    await backend(one).triggerBatch([
      { channel: "batch", name: "n", data: 2 },
      { channel: "batch", name: "n", data: 3, socket_id },
      { channel: "batch", name: "n", data: 4 }
    ])
    await same(() => other.heard.map(([, n]) => n), [1, 2, 3, 4])
    await same(() => sender.heard.map(([, n]) => n), [2, 4])
  },

  "a client event reaches both nodes with its user, and not its sender": async (one, two) => {
    const [ada, bob, cy] = await Promise.all(
      [browser(one, "ada"), browser(one, "bob"), browser(two, "cy")].map(({ join }) => join("presence-chat"))
    )
    const typing = (channel: NonNullable<typeof ada>["channel"]) => {
      const calls: Array<unknown> = []
      channel.bind("client-typing", (...args: Array<unknown>) => calls.push(args))
      return calls
    }
    const [own, near, far] = [typing(ada!.channel), typing(bob!.channel), typing(cy!.channel)]
    ada!.channel.trigger("client-typing", { on: true })
    for (const calls of [near, far]) await same(() => calls, [[{ on: true }, { user_id: "ada" }]])
    cy!.channel.trigger("client-typing", { on: false })
    await same(() => own, [[{ on: false }, { user_id: "cy" }]])
  },

  "a member is added with its first connection and removed with its last, and queries say so": async (one, two) => {
    const name = "presence-room"
    const counts = () => query(one, `/channels/${name}`, { info: "user_count,subscription_count" })
    const ada = await browser(one, "ada").join(name)
    await same(() => query(two, `/channels/${name}/users`), { users: [{ id: "ada" }] })
    const tabs = [browser(two, "bob"), browser(one, "bob")]
    expect((await tabs[0]!.join(name)).members).toEqual({ ada: { name: "ADA" }, bob: { name: "BOB" } })
    await tabs[1]!.join(name)
    await same(counts, { occupied: true, user_count: 2, subscription_count: 3 })
    expect(await query(one, "/channels", { filter_by_prefix: name, info: "user_count" })).toEqual({
      channels: { [name]: { user_count: 2 } }
    })

    tabs[0]!.pusher.disconnect()
    await same(counts, { occupied: true, user_count: 2, subscription_count: 2 })
    tabs[1]!.pusher.unsubscribe(name)
    const bob = { id: "bob", info: { name: "BOB" } }
    await same(
      () => ada.heard,
      [
        ["pusher:member_added", bob],
        ["pusher:member_removed", bob]
      ]
    )
  },

  "Laravel Echo listens, whispers and sees who is here, on every kind of channel": async (one, two) => {
    const [ada, bob] = [echo(two, "ada"), echo(one, "bob")]
    const log: Array<unknown> = []
    const note = (what: string) => (data: unknown) => log.push([what, data])
    const logged = (...entry: [string, unknown]) => eventually(() => expect(log).toContainEqual(entry))
    const kinds = {
      orders: () => ada.channel("orders"),
      "private-orders": () => ada.private("orders"),
      "private-encrypted-orders": () => ada.encryptedPrivate("orders"),
      "presence-orders": () => ada.join("orders").here(note("here")).joining(note("joining")).leaving(note("leaving"))
    }
    for (const [name, open] of Object.entries(kinds)) {
      await new Promise((resolve, reject) =>
        open().listen("OrderShipped", note(name)).subscribed(resolve).error(reject)
      )
      await backend(one).trigger(name, "App\\Events\\OrderShipped", { id: 7 })
      await logged(name, { id: 7 })
    }
    await logged("here", [{ name: "ADA" }])
    ada.private("orders").listenForWhisper("typing", note("whisper"))
    bob.private("orders").subscribed(() => bob.private("orders").whisper("typing", { who: "bob" }))
    bob.join("orders")
    await logged("whisper", { who: "bob" })
    await logged("joining", { name: "BOB" })
    bob.leave("orders")
    await logged("leaving", { name: "BOB" })
  }
}
