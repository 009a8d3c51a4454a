import { InvalidInput, type LimitExceeded, type Principal, type StoreError } from "#core"
import { Duration, Effect, Option, Stream } from "effect"
import { type HashAlgorithm, makeHasher } from "./hashes.ts"

/** A file that has all its bytes and has passed the built-in checks, but is not an attachment yet. */
export interface Candidate {
  readonly name: string
  readonly owner: string
  readonly size: number
  readonly type: string
  /** It reads from the file store, as often as it is run. */
  readonly bytes: Stream.Stream<Uint8Array, StoreError>
}

/** `InvalidInput` and `LimitExceeded` refuse the file. After a `StoreError` a resumable upload can be finished later. */
export type CheckError = InvalidInput | LimitExceeded | StoreError

/** Accepts a file, or fails with the reason not to. */
export type Validator<R = never> = (file: Candidate) => Effect.Effect<unknown, CheckError, R>

/** Gives the bytes to keep in the file's place. Return `file.bytes` to leave it as it is. */
export type Transform<R = never> = (file: Candidate) => Stream.Stream<Uint8Array, CheckError, R>

/** Past a limit the answer is an error that names it. */
export interface Limits {
  /** One file; 100 MiB by default. */
  readonly fileBytes?: number | undefined
  /** All of one owner's files, unfinished ones too; 10 GiB by default. */
  readonly quotaBytes?: number | undefined
  /** One owner's unfinished uploads; 100 by default. */
  readonly unfinished?: number | undefined
  /** Upload requests that one node serves at once; 256 by default. */
  readonly requests?: number | undefined
  /** Files that one node puts or finishes at once, while others wait; 8 by default. */
  readonly concurrency?: number | undefined
}

/** Which files are accepted, and what is done to them. */
export interface Options<R1 = never, R2 = never> {
  /** The media types to accept, such as `image/*` or `application/pdf`. A lone `*` accepts all. */
  readonly types: ReadonlyArray<string>
  readonly limits?: Limits | undefined
  /** How long an unfinished upload is kept after its last bytes; a day by default. */
  readonly expireAfter?: Duration.Input | undefined
  /** Of the hash that is recorded; `sha256` by default. */
  readonly hash?: HashAlgorithm | undefined
  /** Whose erasure removes what a principal uploads; by default their own id. */
  readonly subject?: ((principal: Principal) => string) | undefined
  /** They run in order, before the transforms. */
  readonly validators?: ReadonlyArray<Validator<R1>> | undefined
  readonly transforms?: ReadonlyArray<Transform<R2>> | undefined
}

export type Settings = {
  readonly [Name in Exclude<keyof Options, "expireAfter" | "limits">]-?: NonNullable<Options[Name]>
} & Readonly<Record<keyof Limits | "expireMillis", number>>

/** Fills in the defaults, and binds validators and transforms to the services around it. */
export const make = Effect.fnUntraced(function* <R1, R2>(
  options: Options<R1, R2>
): Effect.fn.Return<Settings, InvalidInput, R1 | R2> {
  const { types, hash = "sha256", expireAfter = "1 day", validators = [], transforms = [] } = options
  const limits = {
    fileBytes: options.limits?.fileBytes ?? 100 * 2 ** 20,
    quotaBytes: options.limits?.quotaBytes ?? 10 * 2 ** 30,
    unfinished: options.limits?.unfinished ?? 100,
    requests: options.limits?.requests ?? 256,
    concurrency: options.limits?.concurrency ?? 8
  }
  for (const [field, value] of Object.entries(limits)) {
    if (!Number.isSafeInteger(value) || value < 1)
      return yield* new InvalidInput({ field, problem: "expected a whole number above 0" })
  }
  const expireMillis = Option.match(Duration.fromInput(expireAfter), { onNone: () => 0, onSome: Duration.toMillis })
  if (!(expireMillis > 0 && Number.isFinite(expireMillis)))
    return yield* new InvalidInput({ field: "expireAfter", problem: "expected a finite duration above 0" })
  if (types.length === 0 || !types.every((type) => /^(\*|[\w.+-]+\/(\*|[\w.+-]+))$/.test(type)))
    return yield* new InvalidInput({
      field: "types",
      problem: "expected at least one, each like image/png, image/* or *"
    })
  yield* makeHasher(hash)

  const services = yield* Effect.context<R1 | R2>()
  return {
    ...limits,
    expireMillis,
    hash,
    types: types.map((type) => type.toLowerCase()),
    subject: options.subject ?? (({ id }) => id),
    validators: validators.map((validate) => (file) => Effect.provideContext(validate(file), services)),
    transforms: transforms.map((transform) => (file) => {
      const bytes = transform(file)
      return bytes === file.bytes ? file.bytes : Stream.provideContext(bytes, services)
    })
  }
})
