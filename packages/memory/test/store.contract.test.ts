import { runEventStoreContractTests } from "foldstream/testing"
import { memoryDatabase } from "../../../test/stores.ts"

runEventStoreContractTests("MemoryStore", memoryDatabase)
