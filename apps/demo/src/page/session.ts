/** Who is signed in. It is kept for each tab, so that two tabs can be two customers. */
import { Effect, Option, Schema, Stream } from "effect"
import { admin, Session } from "../domain/api.ts"
import { byId } from "./dom.ts"
import { notify, problemIn } from "./notice.ts"

const key = "box-office-session"
const parse = Schema.decodeUnknownOption(Schema.fromJsonString(Session))

const request = (name: string): Effect.Effect<string> =>
  Effect.tryPromise(async () => {
    const headers = { "content-type": "application/json" }
    return (await fetch("/demo/sign-in", { method: "POST", headers, body: JSON.stringify({ name }) })).text()
  }).pipe(Effect.orElseSucceed(() => ""))

/** The tab's session. If it has none, shows the form until someone has signed in. */
export const signIn: Effect.Effect<Session> = Effect.gen(function* () {
  const form = byId("sign-in")
  const name = byId("name", HTMLInputElement)
  const token = byId("admin-token", HTMLInputElement)
  while (true) {
    const session = parse(sessionStorage.getItem(key))
    form.hidden = Option.isSome(session)
    if (Option.isSome(session)) return session.value
    name.focus()
    const submitted = yield* Stream.runHead(Stream.fromEventListener<Event>(form, "submit"))
    // The admin has a token already. The server checks it when the page connects.
    const answer = Option.exists(submitted, ({ target }) => target === token.form)
      ? JSON.stringify({ token: token.value.trim(), customer: admin })
      : yield* request(name.value)
    if (Option.isSome(parse(answer))) {
      sessionStorage.setItem(key, answer)
      name.value = token.value = ""
      yield* notify("")
    } else {
      yield* notify(problemIn(answer).detail)
    }
  }
})

export const signOut: Effect.Effect<void> = Effect.sync(() => sessionStorage.removeItem(key))
