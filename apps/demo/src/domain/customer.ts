/** What is known about a customer. Personal fields are stored encrypted, under a key that "forget me" destroys. */
import { Schema } from "effect"
import { Aggregate, Event, Personal } from "foldstream"

export const Name = Schema.Trim.check(Schema.isNonEmpty(), Schema.isMaxLength(100))
export const Email = Schema.String.check(
  Schema.isMaxLength(254),
  Schema.isPattern(/^[^\s@]+@[^\s@]+$/, { message: "expected an address like name@example.com" })
)

const PersonalText = Personal.schema(Schema.String)

export const CustomerRegistered = Event.make("CustomerRegistered", { name: PersonalText })
export const EmailChanged = Event.make("EmailChanged", { email: PersonalText })

export const Profile = Schema.Struct({ name: Schema.NullOr(PersonalText), email: Schema.NullOr(PersonalText) })
export type Profile = typeof Profile.Type

export const Customer = Aggregate.make("customer", {
  events: [CustomerRegistered, EmailChanged],
  state: Profile,
  initial: { name: null, email: null },
  evolve: {
    CustomerRegistered: (profile, { name }) => ({ ...profile, name }),
    EmailChanged: (profile, { email }) => ({ ...profile, email })
  }
})

/** A field's text, unless it was never given or has been erased. */
export const readable = (field: Personal.Personal<string> | null): string | undefined =>
  field === null ? undefined : Personal.getOrElse(field, undefined)
