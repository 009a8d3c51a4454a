import { useAtom, useAtomValue } from "@effect/atom-react"
import { AsyncResult } from "effect/reactivity"
import { StrictMode, useState } from "react"
import { createRoot } from "react-dom/client"
import { connectionAtom, guestsAtom, joinAtom } from "./atoms.ts"

const Guests = ({ table }: { readonly table: string }) =>
  AsyncResult.builder(useAtomValue(guestsAtom(table)))
    .onError((error) => <p role="alert">{error.message}</p>)
    .onSuccess((guests) => (
      <ol>
        {guests.map((name, seat) => (
          <li key={seat}>{name}</li>
        ))}
      </ol>
    ))
    .render()

const JoinForm = ({ table }: { readonly table: string }) => {
  const [name, setName] = useState("")
  const [result, join] = useAtom(joinAtom)
  return (
    <form action={() => join({ table, name })}>
      <input aria-label="Name" required value={name} onChange={({ target }) => setName(target.value)} />
      <button disabled={result.waiting}>Join</button>
      {AsyncResult.builder(result)
        .onErrorTag("TableFull", ({ seats }) => <p role="alert">All {seats} seats are taken.</p>)
        .onError((error) => <p role="alert">{error.message}</p>)
        .render()}
    </form>
  )
}

const Connection = () => (
  <p role="status">{AsyncResult.getOrElse(useAtomValue(connectionAtom), () => "not connected")}</p>
)

createRoot(document.querySelector("main")!).render(
  <StrictMode>
    <Connection />
    <Guests table="1" />
    <JoinForm table="1" />
  </StrictMode>
)
