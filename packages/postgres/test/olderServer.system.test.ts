import { runContractAt } from "./contractAt.ts"
import { startCluster } from "./programs.ts"

runContractAt("PostgresStore on Debian's Postgres", startCluster())
