import { main } from "./demo.ts"
import { lifecycleTests } from "./lifecycle.ts"
import { fromSource } from "./processes.ts"

lifecycleTests(fromSource(main))
