/** The checker: a pure function of a run's history. */
import type { History } from "../history.ts"
import { conditions, timers, versions } from "./log.ts"
import { projections, reactor, readers } from "./reads.ts"
import type { Violation, Violations } from "./violation.ts"
import { realTime, writes } from "./writes.ts"

const recoveryMillis = 10_000

function* liveness({ recoveries, surprises }: History): Violations {
  for (const { name, millis } of recoveries) {
    if (millis === null) yield ["no progress", `${name} did not resume after the last fault`]
    else if (millis > recoveryMillis) yield ["no progress", `${name} resumed ${millis} ms after the last fault`]
  }
  for (const surprise of surprises) yield ["surprise", surprise]
}

const checks = [writes, realTime, versions, conditions, timers, readers, projections, reactor, liveness]

export const check = (history: History): ReadonlyArray<Violation> => checks.flatMap((one) => [...one(history)])
