import { cases, mainPath } from "./cases.ts"
import { on } from "./harness.ts"

mainPath(on("memory"))
mainPath(on("postgres"))
cases(on("memory"))
cases(on("postgres"))
