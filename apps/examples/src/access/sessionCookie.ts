/** A session cookie, for pages of your own site. The server refuses other sites' pages, which would borrow it. */
import { Context, Effect } from "effect"
import { Access } from "foldstream/server"

/** Wherever your sign-in keeps its sessions. It sets the cookie as `HttpOnly; Secure; SameSite=Lax; Path=/`. */
export class Sessions extends Context.Service<
  Sessions,
  { readonly find: (id: string) => Effect.Effect<{ readonly user: string; readonly expiresAt: Date } | undefined> }
>()("examples/Sessions") {}

export const bySessionCookie: Access.Authenticate<Sessions> = Effect.fnUntraced(function* ({ cookies }) {
  const id = cookies["__Host-session"]
  const session = id ? yield* Sessions.use((sessions) => sessions.find(id)) : undefined
  if (session === undefined) return yield* new Access.Unauthenticated({ message: "Sign in first" })
  return { id: session.user, expiresAt: session.expiresAt }
})
