/** Everything that is served: the API over HTTP and WebSocket, files, metrics, the console, sign-in, the page and Pusher. */
import { Layer, Schema } from "effect"
import { AttachmentRoutes, Attachments } from "foldstream/attachments"
import { WebConsole } from "foldstream/console"
import { ApiMetrics, ApiRoutes, ApiServer } from "foldstream/server"
import { WebSocketAcceptor } from "foldstream/websocket"
import { BoxOffice } from "../domain/api.ts"
import { Name } from "../domain/customer.ts"
import { Accounts } from "./Accounts.ts"
import { authorize } from "./authorize.ts"
import { handlers } from "./handlers.ts"
import * as Page from "./page.ts"
import * as Pusher from "./pusher.ts"

const api = ApiServer.layer(BoxOffice, {
  handlers,
  attachments: Attachments.Attachments,
  authenticate: (credentials) => Accounts.use((accounts) => accounts.authenticate(credentials)),
  authorize
}).pipe(Layer.provide(WebSocketAcceptor.layerRoute({ path: "/ws" })))

const signIn = ApiRoutes.layerPublicPost("/demo/sign-in", Schema.Struct({ name: Name }), ({ name }) =>
  Accounts.use((accounts) => accounts.signIn(name))
)

export const routes = Layer.mergeAll(
  ApiRoutes.layer(),
  AttachmentRoutes.layer(),
  ApiMetrics.layer(),
  WebConsole.layer(),
  signIn,
  Page.layer,
  Pusher.layer
).pipe(Layer.provideMerge(api))
