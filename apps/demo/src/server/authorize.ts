import { Effect } from "effect"
import type { Principal } from "foldstream"
import type { Access } from "foldstream/server"
import type { BoxOffice } from "../domain/api.ts"
import { Show } from "../domain/show.ts"
import { Programme, Sales } from "../domain/projections.ts"
import { admin } from "./Accounts.ts"

const allows = ({ id }: Principal, request: Access.Request<typeof BoxOffice>): boolean => {
  switch (request._tag) {
    case "Command":
      if (request.name === "ScheduleShow") return id === admin
      // The admin has no profile.
      return id !== admin || (request.name !== "ChangeEmail" && request.name !== "ForgetMe")
    // Shows are for all who are signed in. Anything else is for the customer whom it is about, and the admin.
    case "Stream":
      return request.category === Show.category || request.id === id || id === admin
    case "Projection":
      return request.name === Sales.name || request.name === Programme.name || request.key === id || id === admin
    case "Channel":
    case "Join":
      return true
    case "Publish":
      return false
  }
}

export const authorize: Access.Authorize<typeof BoxOffice> = (principal, request) =>
  Effect.succeed(allows(principal, request))
