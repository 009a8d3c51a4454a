import { Predicate } from "effect"

export interface Sealed {
  readonly subject: string
  readonly sealed: string
}

const isSealed = (json: unknown): json is Sealed =>
  Predicate.isObject(json) &&
  Predicate.isString(json["sealed"]) &&
  Predicate.isString(json["subject"]) &&
  Object.keys(json).length === 2

/** The personal fields in an event's data, found by their shape. */
export const sealedIn = (json: unknown, found: Array<Sealed> = []): ReadonlyArray<Sealed> => {
  if (!Predicate.isObjectOrArray(json)) return found
  if (isSealed(json)) found.push(json)
  else for (const part of Object.values(json)) sealedIn(part, found)
  return found
}
