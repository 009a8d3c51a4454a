/** The customer's own card. */
import { Effect, Stream } from "effect"
import { Personal } from "foldstream"
import type { ApiClient, ApiError } from "foldstream/client"
import { admin, type BoxOffice, ChangeEmail, ForgetMe } from "../domain/api.ts"
import { readable } from "../domain/customer.ts"
import { Profiles } from "../domain/projections.ts"
import { byId, draw, on } from "./dom.ts"
import { notify, report } from "./notice.ts"

const erased = "Your name and e-mail have been erased."

/** Ends when the customer signs out, or is forgotten from any tab. */
export const viewAccount = (
  client: ApiClient.ApiClient<typeof BoxOffice>,
  me: string
): Effect.Effect<unknown, ApiError> => {
  const email = byId("email", HTMLInputElement)
  const profile = Stream.takeUntil(client.watch(Profiles, me), ({ name }) => Personal.isForgotten(name?.value))
  return Effect.raceAllFirst([
    draw(profile, (state) => {
      byId("who").textContent = me === admin ? "the admin" : (readable(state.name) ?? "")
      email.value = readable(state.email) ?? ""
    }).pipe(Effect.andThen(notify(erased))),
    on(byId("profile"), "submit", () => report(client.send(ChangeEmail, { email: email.value }), "E-mail saved.")),
    on(byId("forget"), "click", () =>
      confirm("Erase your name and e-mail for good?") ? report(client.send(ForgetMe, {}), erased) : Effect.void
    ),
    Stream.runHead(Stream.fromEventListener(byId("sign-out"), "click"))
  ]).pipe(
    Effect.ensuring(
      Effect.sync(() => {
        byId("who").textContent = ""
        email.value = ""
      })
    )
  )
}
