import { Effect } from "effect"
import type { EventStore, Principal } from "foldstream"
import type { Access } from "foldstream/server"
import { admin, type BoxOffice } from "../domain/api.ts"
import { Customer } from "../domain/customer.ts"
import { Posters, Programme, Sales } from "../domain/projections.ts"
import { Show } from "../domain/show.ts"

type Request = Access.Request<typeof BoxOffice, Access.AttachmentRequest>

const forAdmin = new Set(["ScheduleShow", "SubmitPoster", "ApprovePoster", "RejectPoster"])
const forAll = new Set<string>([Sales.name, Programme.name, Posters.name])

const allows = ({ id }: Principal, request: Request): boolean => {
  switch (request._tag) {
    case "Command":
      if (forAdmin.has(request.name)) return id === admin
      // The admin has no profile.
      return id !== admin || (request.name !== "ChangeEmail" && request.name !== "ForgetMe")
    // Shows are for all who are signed in, and a profile for its customer. The admin reads everything.
    case "Stream":
      if (request.category === Customer.category && request.id === id) return true
      return request.category === Show.category || id === admin
    case "Projection":
      return forAll.has(request.name) || request.key === id || id === admin
    case "Channel":
    case "Join":
      return true
    case "Publish":
      return false
    case "Upload":
    case "Download":
      return id === admin
    case "Attach":
      return request.owner === id
  }
}

const isPublished = (file: string) =>
  Effect.map(Posters.get("all"), ({ state }) =>
    state.some(({ posterId, thumbnailId }) => file === posterId || file === thumbnailId)
  )

export const authorize: Access.Authorize<typeof BoxOffice, EventStore, Access.AttachmentRequest> = (
  principal,
  request
) => {
  if (allows(principal, request)) return Effect.succeed(true)
  return request._tag === "Download" ? isPublished(request.id) : Effect.succeed(false)
}
