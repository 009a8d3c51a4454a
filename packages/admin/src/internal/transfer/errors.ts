import { Effect, Schema } from "effect"

/** The file cannot be imported as it is, into any store. */
export class BadLine extends Schema.TaggedError<BadLine>()("BadLine", { line: Schema.Int, problem: Schema.String }) {
  override get message(): string {
    return `Line ${this.line}: ${this.problem}`
  }
}

/** A line contradicts what the store holds. */
export class ImportConflict extends Schema.TaggedError<ImportConflict>()("ImportConflict", {
  line: Schema.Int,
  problem: Schema.String
}) {
  override get message(): string {
    return `Line ${this.line}: ${this.problem}`
  }
}

/** Reading throws, since it cannot afford an effect for each line. This makes that a typed failure. */
export const reading = <A>(evaluate: () => A): Effect.Effect<A, BadLine> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(evaluate())
    } catch (error) {
      return error instanceof BadLine ? Effect.fail(error) : Effect.die(error)
    }
  })

export const orRenumber = "To give the events new versions, at the end of their streams, use --renumber."
export const orAdjust = "To move such times to the nearest that the log allows, use --adjust-times."
