import type { Effect, Scope } from "effect"
import type { InvalidInput, StoreError } from "../../Errors.ts"
import type { EventStore } from "../../EventStore.ts"
import { toJob } from "../processor/partition.ts"
import { start } from "../processor/start.ts"
import type { Model } from "./model.ts"
import * as Writer from "./writer.ts"

export type RunProjection = <S>(
  store: EventStore["Service"],
  model: Model<S>
) => Effect.Effect<void, InvalidInput | StoreError, Scope.Scope>

export const runProjection: RunProjection = (store, model) =>
  start(store, toJob(store["~engine"], Writer.spec(store["~engine"], model)))
