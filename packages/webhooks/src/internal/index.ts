/** What other packages of Foldstream use beyond the public API. Users cannot import it. */
export { DeliveryFailed, post } from "./post.ts"
