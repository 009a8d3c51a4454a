/** The server's counters. Labels are names from the API and error codes, never a client's text. */
import type { ApiError, ApiErrorCode } from "#protocol"
import { Cause, Effect, Exit, Metric, Option } from "effect"

const counter = (name: string, description: string): Metric.Counter<number> =>
  Metric.counter(`foldstream_${name}_total`, { description, incremental: true })

const commands = counter("commands", "Commands from clients, by their answer")
const goodbyes = counter("goodbyes", "Connections that the server ended, by the reason")
const refusedMessages = counter("refused_messages", "Messages that were malformed or past a connection's limits")
const commandSeconds = Metric.histogram("foldstream_command_seconds", {
  description: "From a command's arrival to its answer",
  boundaries: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10]
})

export type Meter = <A>(answer: Effect.Effect<A, ApiError>) => Effect.Effect<A, ApiError>

/** Counts and times one kind of command. Its series are kept, since making one costs more than updating it. */
export const commandMeter = (command: string): Meter => {
  const seconds = Metric.withAttributes(commandSeconds, { command })
  const series = new Map<string, Metric.Counter<number>>()
  return (answer) =>
    Effect.withFiber(({ context }) => {
      const start = performance.now()
      return Effect.onExit(answer, (exit) => {
        const outcome = Exit.isSuccess(exit)
          ? "Accepted"
          : (Option.getOrUndefined(Cause.findErrorOption(exit.cause))?.code ?? "Abandoned")
        if (!series.has(outcome)) series.set(outcome, Metric.withAttributes(commands, { command, outcome }))
        series.get(outcome)!.updateUnsafe(1, context)
        seconds.updateUnsafe((performance.now() - start) / 1000, context)
        return Effect.void
      })
    })
}

export const countGoodbye = (code: ApiErrorCode): Effect.Effect<void> =>
  Metric.update(Metric.withAttributes(goodbyes, { code }), 1)

export const countRefusedMessage: Effect.Effect<void> = Metric.update(refusedMessages, 1)
