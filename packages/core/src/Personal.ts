/** Personal data, stored encrypted under a key for each subject. Forgetting the subject destroys the key. */
import { Effect, Schema, SchemaGetter, SchemaParser } from "effect"
import type { ReadError } from "./Errors.ts"
import { EventStore } from "./EventStore.ts"
import { personalAnnotation } from "./internal/codec.ts"
import * as internal from "./internal/personal.ts"

/** What a personal value reads as once its subject has been forgotten. */
export const forgotten: Forgotten = internal.forgotten
export interface Forgotten {
  readonly _tag: "Forgotten"
}

/** A value about one person. */
export interface Personal<A> {
  /** An opaque id, which stays in the log for ever. */
  readonly subject: string
  /** Throws inside `evolve`, `tags`, `key` and `index`, whose results are stored: there, pass the whole value on. */
  readonly value: A | Forgotten
}

/** Marks a value as being about `subject`. */
export const make = <A>(subject: string, value: A): Personal<A> => new internal.PersonalValue(subject, value)

export const isForgotten = (value: unknown): value is Forgotten => value === forgotten

/** The value or, once it is forgotten, `fallback`. */
export const getOrElse = <A, B>({ value }: Personal<A>, fallback: B): A | B => (isForgotten(value) ? fallback : value)

const transform = (field: internal.PersonalJson): Effect.Effect<internal.PersonalJson> =>
  Effect.flatMap(internal.Transform, (apply) => apply?.(field) ?? Effect.succeed(field))

/** The Schema of a personal field, for an event, a state or a command. */
export const schema = <A>(value: Schema.Codec<A, unknown>): Schema.Codec<Personal<A>, unknown> => {
  const json = Schema.toCodecJson(value)
  const encodeValue = SchemaParser.encodeUnknownEffect(json)
  const decodeValue = SchemaParser.decodeUnknownEffect(json)
  const encoded: Schema.Codec<internal.PersonalJson> = Schema.Struct({
    subject: Schema.NonEmptyString,
    value: Schema.optionalKey(Schema.toEncoded(json)),
    sealed: Schema.optionalKey(Schema.String)
  }).annotate({ [personalAnnotation]: true })
  const isPersonal = (input: unknown): input is internal.PersonalValue<A> => input instanceof internal.PersonalValue

  return encoded.pipe(
    Schema.decodeTo(Schema.declare(isPersonal, { expected: "a value from Personal.make" }), {
      decode: SchemaGetter.transformEffect(
        Effect.fnUntraced(function* (field: internal.PersonalJson) {
          const { subject, value, sealed } = yield* transform(field)
          const known = value !== undefined && sealed === undefined
          return new internal.PersonalValue<A>(subject, known ? yield* decodeValue(value) : forgotten, sealed)
        })
      ),
      encode: SchemaGetter.transformEffect(
        Effect.fnUntraced(function* (personal: internal.PersonalValue<A>) {
          const { subject, sealed } = personal
          if (sealed !== undefined) return yield* transform({ subject, sealed })
          if (isForgotten(personal.value)) return { subject }
          return yield* transform({ subject, value: yield* encodeValue(personal.value) })
        })
      )
    })
  )
}

/** Destroys the subject's key. From then on their values read as `forgotten` everywhere, and no more can be stored. */
export const forget = (subject: string): Effect.Effect<void, ReadError, EventStore> =>
  EventStore.use((store) => store["~engine"].vault.forget(subject))
