/** Takes the bytes of a resumable upload as pieces, each durable by itself, so that a crash loses one at most. */
import { type Failure, InvalidInput, LimitExceeded } from "#core"
import type { ApiError } from "#server"
import { Effect, Option, Pull, Stream } from "effect"
import { randomUUID } from "node:crypto"
import type { Engine } from "../engine.ts"
import * as Lifecycle from "../lifecycle.ts"
import { reporter } from "../progress.ts"
import type { Upload } from "../records.ts"
import { makeSniffer } from "../types.ts"
import { conflict } from "./call.ts"

const maxPieces = 10_000

/** Gives the new offset. If the body fails, what came before is kept. */
export const receive = Effect.fnUntraced(
  function* (engine: Engine, upload: Upload, body: Stream.Stream<Uint8Array, ApiError>) {
    const { id, length } = upload
    const { records, files, settings } = engine
    const pieceBytes = Math.max(8 * 1024 * 1024, (length ?? settings.fileBytes) / (maxPieces / 2))
    const report = reporter(engine, upload)
    // To spare the client the rest of a file that would be refused. The check that counts comes at the end.
    const sniffer = upload.offset === 0 ? makeSniffer(settings.types) : undefined
    let { offset } = upload
    let cut: ApiError | undefined

    const pull = yield* Stream.toPull(Stream.catch(body, (error) => ((cut = error), Stream.empty)))
    let ended = false
    const next = Effect.suspend(() =>
      ended ? Effect.undefined : Pull.catchDone(pull, () => ((ended = true), Effect.undefined))
    )
    const count = Effect.fnUntraced(function* (chunk: Uint8Array) {
      offset += chunk.length
      if (length !== undefined && offset > length)
        return yield* new InvalidInput({ field: "body", problem: `it runs past the Upload-Length of ${length}` })
      yield* Lifecycle.checkSize(engine, offset)
      if (sniffer) yield* sniffer.feed(chunk)
      yield* report(offset)
    })

    for (
      let pieces = upload.pieces.length, first: ReadonlyArray<Uint8Array> | undefined;
      (first = yield* next);
      pieces++
    ) {
      if (pieces >= maxPieces)
        return yield* new LimitExceeded({ field: "The number of chunks", limit: "pieces", max: maxPieces })
      const [start, piece] = [offset, randomUUID()]
      const more: Stream.Stream<Uint8Array> = Stream.paginate(undefined, () =>
        Effect.map(offset - start < pieceBytes ? next : Effect.undefined, (chunks) =>
          chunks ? [chunks, Option.some(undefined)] : [[], Option.none()]
        )
      )
      const drop = Effect.ignore(
        files.remove(id, (blob) => blob === piece),
        { log: "Warn" }
      )
      const bytes: Stream.Stream<Uint8Array> = Stream.prepend(more, first)
      yield* Effect.onError(files.write(id, piece, Stream.tap(bytes, count)), () => drop)
      const added = yield* records.update(id, (now) =>
        now.state === "receiving" && now.offset === start && now.length === length
          ? { ...now, offset, pieces: [...now.pieces, piece] }
          : undefined
      )
      if (added) continue
      yield* drop
      return yield* conflict()
    }
    return cut && offset !== length ? yield* cut : offset
  },
  Effect.scoped,
  (effect, engine, { id }): Effect.Effect<number, ApiError | Failure> => Lifecycle.abandonIfRefused(engine, id)(effect)
)
