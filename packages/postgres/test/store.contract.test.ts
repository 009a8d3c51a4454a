import { runEventStoreContractTests } from "foldstream/testing"
import { postgresDatabase } from "../../../test/stores.ts"

runEventStoreContractTests("PostgresStore", postgresDatabase)
