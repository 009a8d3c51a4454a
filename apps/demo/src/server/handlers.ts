import { Effect } from "effect"
import { type EventStore, Personal } from "foldstream"
import type { ApiServer } from "foldstream/server"
import type { BoxOffice } from "../domain/api.ts"
import { Customer, EmailChanged } from "../domain/customer.ts"
import { buy, hold, release, schedule } from "../domain/decisions.ts"
import { NoSuchShow } from "../domain/errors.ts"
import { Poster, wasSubmitted } from "../domain/poster.ts"
import { approve, reject, submit } from "../domain/posterDecisions.ts"
import { holdsOf, Show } from "../domain/show.ts"
import { Accounts } from "./Accounts.ts"

export const handlers: ApiServer.Handlers<typeof BoxOffice, EventStore | Accounts> = {
  ScheduleShow: ({ showId, ...plan }) => Show.transact(showId, (show) => schedule(show, plan)),

  // The append commits only if neither this show nor this customer's holds in any other have changed meanwhile.
  HoldSeat: ({ showId, seat }, { principal }) =>
    Show.transact(showId, (show, { holds }) => hold(show, holds, { seat, customer: principal.id }), {
      folds: { holds: holdsOf(principal.id) }
    }),

  ReleaseSeat: ({ showId, seat }, { principal }) =>
    Show.transact(showId, (show) => release(show, { seat, customer: principal.id })),

  BuySeat: ({ showId, seat }, { principal }) =>
    Show.transact(showId, (show) => buy(show, { seat, customer: principal.id })),

  ChangeEmail: ({ email }, { principal: { id } }) =>
    Customer.transact(id, () => Effect.succeed([EmailChanged.make({ email: Personal.make(id, email) })])),

  ForgetMe: (_, { principal }) => Accounts.use((accounts) => accounts.forget(principal.id)),

  // The server has checked by now that `poster` is a completed upload, and the sender's own.
  SubmitPoster: Effect.fnUntraced(function* ({ showId, poster }) {
    if ((yield* Show.load(showId)).state.title === null) return yield* new NoSuchShow()
    return yield* Poster.transact(showId, (state, { submitted }) => submit(state, submitted, poster), {
      folds: { submitted: wasSubmitted(poster.id) }
    })
  }),

  ApprovePoster: ({ showId, posterId }) => Poster.transact(showId, (state) => approve(state, posterId)),

  RejectPoster: ({ showId, posterId }) => Poster.transact(showId, (state) => reject(state, posterId))
}
