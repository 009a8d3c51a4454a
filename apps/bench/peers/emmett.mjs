// Emmett behind the benchmark's interface, with a pool of 32, which did best.
import { CommandHandler, reactor, STREAM_DOES_NOT_EXIST } from "@event-driven-io/emmett"
import { getPostgreSQLEventStore, postgreSQLEventStoreConsumer } from "@event-driven-io/emmett-postgresql"
import pg from "pg"

const model = {
  initialState: () => ({ count: 0, sum: 0 }),
  evolve: ({ count, sum }, { data }) => ({ count: count + 1, sum: sum + data.n })
}
const toEvent = (data) => ({ type: "Measured", data })

export const open = async (url) => {
  const pool = new pg.Pool({ connectionString: url, max: 32 })
  // A connection that is still closing when its database is dropped reports that.
  pool.on("error", () => {})
  const store = getPostgreSQLEventStore(url, { connectionOptions: { pool } })
  await store.schema.migrate()
  const retry = { onVersionConflict: { retries: 10_000, minTimeout: 20, maxTimeout: 1000, factor: 2, randomize: true } }
  const handle = CommandHandler({ ...model, retry })

  return {
    append: (stream, version, payloads) =>
      store.appendToStream(stream, payloads.map(toEvent), {
        expectedStreamVersion: version === 0 ? STREAM_DOES_NOT_EXIST : BigInt(version)
      }),
    fold: async (stream) => (await store.aggregateStream(stream, model)).state,
    command: (stream, decide) => handle(store, stream, (state) => toEvent(decide(state))),
    // A processor with no checkpoints, which is its fastest. With no `pulling` it polls as it does by default.
    consume: (onEvent, pulling) => {
      const processor = reactor({ processorId: "bench", eachMessage: ({ data }) => onEvent(data) })
      const consumer = postgreSQLEventStoreConsumer({ connectionString: url, pulling, processors: [processor] })
      return { running: consumer.start(), stop: () => consumer.close() }
    },
    close: async () => {
      await store.close()
      await pool.end()
    }
  }
}
