/** The client as atoms. A subscription lasts as long as some component shows it. */
import { Context, Layer, Stream } from "effect"
import { Atom } from "effect/reactivity"
import type { Command } from "foldstream"
import { ApiClient } from "foldstream/client"
import { WebSocketConnector } from "foldstream/websocket/client"
import { Join, Table, Tables } from "./api.ts"

class Client extends Context.Service<Client, ApiClient.ApiClient<typeof Tables>>()("Client") {}

const runtime = Atom.runtime(
  Layer.effect(Client, ApiClient.make(Tables, `${location.origin.replace(/^http/, "ws")}/ws`)).pipe(
    Layer.provide(WebSocketConnector.layer())
  )
)

export const connectionAtom = runtime.atom(Stream.unwrap(Client.useSync((client) => client.connectionState)))

export const guestsAtom = Atom.family((table: string) =>
  runtime.atom(Stream.unwrap(Client.useSync((client) => Stream.map(client.fold(Table, table), ({ state }) => state))), {
    initialValue: []
  })
)

export const joinAtom = runtime.fn((payload: Command.Input<typeof Join>) =>
  Client.use((client) => client.send(Join, payload))
)
